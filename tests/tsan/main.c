/* The threaded workloads for ThreadSanitizer, under which Criterion's runner cannot start. A report
 * of a race makes the exit status 66. It leaves files in the current directory. */
#include "tests/support/crowd.h"
#include "tests/support/threads.h"

#include <stdio.h>

int main(void)
{
    threads_do_all_at_once((struct volume_settings){0}, 4 * MIB);
    threads_do_all_at_once((struct volume_settings){.max_keys = 3, .zstd_level = 1}, 1);
    crowd_share_a_writer("shared.img");
    crowd_run_jobs();
    const unsigned refused = threads_empty_a_full_image();
    printf("5 threaded workloads ran; %u removals failed\n", refused);
    return refused != 0;
}
