#include "sequence.h"

#include "format/geometry.h"

#include <string.h>
#include <unistd.h>

uint64_t sequence_read(int fd)
{
    uint64_t last = 0;
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++) {
        struct disk_super super;
        if (pread(fd, &super, sizeof super, (off_t)super_offset(copy)) == sizeof super &&
            memcmp(super.magic, FORMAT_MAGIC, sizeof super.magic) == 0)
            last = max_u64(last, get64(super.sequence));
    }
    return last;
}
