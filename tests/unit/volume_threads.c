/* Many threads on one volume. tests/tsan runs the same under ThreadSanitizer. */
#include "tests/support/rig.h"
#include "tests/support/threads.h"
#include "volume/volume.h"

#include <criterion/criterion.h>
#include <sched.h>
#include <semaphore.h>
#include <time.h>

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

static void *create_late(void *rig)
{
    rig_create(rig, "late");
    return NULL;
}

Test(threads, while_a_commit_sums_its_blocks_readers_go_on_and_writers_wait)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct store *store = volume_store(rig.volume);
    struct attr attr;
    pthread_t writer;
    rig_create(&rig, "early");

    store_lock(store);
    store_admit_readers(store);
    MUST(pthread_create(&writer, NULL, create_late, &rig));
    cr_assert_eq(namespace_lookup(rig.volume, ROOT_ID, "early", &attr), 0);
    cr_assert_eq(namespace_lookup(rig.volume, ROOT_ID, "late", &attr), -ENOENT);
    store_exclude_readers(store);
    store_unlock(store);

    MUST(pthread_join(writer, NULL));
    cr_assert_eq(namespace_lookup(rig.volume, ROOT_ID, "late", &attr), 0);
    rig_end(&rig);
}

static void on_waiting(void *announced)
{
    sem_post(announced);
}

static void *commit(void *store)
{
    MUST(store_commit(store));
    return NULL;
}

/* In a mount, that is what makes another thread serve the readers. */
Test(threads, a_writer_says_that_it_waits_even_behind_a_commit_that_lacks_the_lock)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct store *store = volume_store(rig.volume);
    struct attr attr;
    pthread_t committer, writer;
    sem_t announced;
    rig_create(&rig, "early");
    MUST(sem_init(&announced, 0, 0));
    volume_set_hooks(rig.volume,
                     &(struct volume_hooks){.waiting = on_waiting, .context = &announced});

    store_lock_shared(store);
    MUST(pthread_create(&committer, NULL, commit, store));
    while (pthread_mutex_trylock(&store->changing) == 0) {
        pthread_mutex_unlock(&store->changing);
        sched_yield();
    }
    MUST(pthread_create(&writer, NULL, create_late, &rig));
    MUST(sem_timedwait(&announced, &(struct timespec){.tv_sec = time(NULL) + 30}));
    store_unlock_shared(store);

    MUST(pthread_join(committer, NULL));
    MUST(pthread_join(writer, NULL));
    cr_assert_not(store->sealing);
    cr_assert_eq(namespace_lookup(rig.volume, ROOT_ID, "late", &attr), 0);
    rig_end(&rig);
}
