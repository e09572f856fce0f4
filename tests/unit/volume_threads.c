/* Many threads on one volume. tests/tsan runs the same under ThreadSanitizer. */
#include "tests/support/rig.h"
#include "tests/support/threads.h"

#include <criterion/criterion.h>
#include <semaphore.h>

Test(threads, readers_writers_commits_and_snapshots_see_whole_operations)
{
    threads_do_all_at_once((struct volume_settings){0}, 4 * MIB);
}

Test(threads, see_whole_operations_with_compression_and_the_smallest_cache)
{
    threads_do_all_at_once((struct volume_settings){.max_keys = 3, .zstd_level = 1}, 1);
}

Test(threads, parallel_removals_from_a_full_image_all_succeed)
{
    cr_assert_eq(threads_empty_a_full_image(), 0);
}

struct sealing {
    struct rig rig;
    sem_t announced;
};

static void on_waiting(void *context)
{
    sem_post(&((struct sealing *)context)->announced);
}

static void *create_late(void *context)
{
    rig_create(&((struct sealing *)context)->rig, "late");
    return NULL;
}

Test(threads, while_a_commit_sums_its_blocks_readers_go_on_and_writers_say_that_they_wait)
{
    struct sealing sealing;
    sealing.rig = rig_start((struct volume_settings){0});
    struct volume *volume = sealing.rig.volume;
    struct node_attr attr;
    pthread_t writer;
    rig_create(&sealing.rig, "early");
    MUST(sem_init(&sealing.announced, 0, 0));
    volume_set_hooks(volume, &(struct volume_hooks){.waiting = on_waiting, .context = &sealing});

    store_lock(volume_store(volume));
    store_admit_readers(volume_store(volume));
    MUST(pthread_create(&writer, NULL, create_late, &sealing));
    MUST(sem_wait(&sealing.announced));
    cr_assert_eq(volume_lookup(volume, ROOT_NODE, "early", &attr), 0);
    cr_assert_eq(volume_lookup(volume, ROOT_NODE, "late", &attr), -ENOENT);
    store_exclude_readers(volume_store(volume));
    store_unlock(volume_store(volume));

    MUST(pthread_join(writer, NULL));
    cr_assert_eq(volume_lookup(volume, ROOT_NODE, "late", &attr), 0);
    rig_end(&sealing.rig);
}
