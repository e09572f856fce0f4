#include "tests/support/crowd.h"

#include "api/btreefs.h"
#include "tests/support/must.h"
#include "tests/support/random.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/stat.h>

#define THREADS 6U
#define ROUNDS 60U
#define SHARED_FILES 4U
#define MAX_FILE_BYTES 200000U
#define RECORD_BYTES 100U

/* ThreadSanitizer keeps most of a megabyte of its own there. */
#ifdef __SANITIZE_THREAD__
#define STACK_BYTES (2U << 20)
#elif defined(__has_feature)
#define STACK_BYTES ((1U + __has_feature(thread_sanitizer)) << 20)
#else
#define STACK_BYTES (1U << 20)
#endif

struct member {
    btreefs *image;
    unsigned number;
    char name[16];
};

static void run_all(void *(*work)(void *), btreefs *image)
{
    struct member members[THREADS];
    pthread_t threads[THREADS];
    pthread_attr_t attributes;
    MUST(pthread_attr_init(&attributes));
    MUST(pthread_attr_setstacksize(&attributes, STACK_BYTES));
    for (unsigned i = 0; i < THREADS; i++) {
        members[i] = (struct member){.image = image, .number = i};
        snprintf(members[i].name, sizeof members[i].name, "member-%u", i);
        MUST(pthread_create(&threads[i], &attributes, work, &members[i]));
    }
    for (unsigned i = 0; i < THREADS; i++)
        MUST(pthread_join(threads[i], NULL));
    pthread_attr_destroy(&attributes);
}

static const char *const shared[SHARED_FILES] = {"shared/0", "shared/1", "shared/2", "shared/3"};

/* Its size decides a file's contents, so a mixture of two versions shows. */
static void write_version(btreefs *image, const char *path, size_t size)
{
    uint8_t *data = malloc(size + 1);
    random_fill(size, 4, data, size);
    MUST(btreefs_write_file(image, path, data, size, BTREEFS_PARENTS));
    free(data);
}

static void read_versions(btreefs *image)
{
    struct btreefs_request requests[SHARED_FILES];
    for (unsigned i = 0; i < SHARED_FILES; i++)
        requests[i] = (struct btreefs_request){.path = shared[i]};
    MUST(btreefs_read_many(image, requests, SHARED_FILES));
    for (unsigned i = 0; i < SHARED_FILES; i++) {
        uint8_t *expected = malloc(requests[i].size + 1);
        random_fill(requests[i].size, 4, expected, requests[i].size);
        REQUIRE(memcmp(expected, requests[i].data, requests[i].size) == 0);
        free(expected);
        free(requests[i].data);
    }
}

static int count_entry(void *context, const struct btreefs_entry *entry)
{
    *(unsigned *)context += S_ISREG(entry->stat->mode);
    return 0;
}

static void do_something_slow(const struct member *member, unsigned round)
{
    btreefs *image = member->image;
    char archive[32];
    snprintf(archive, sizeof archive, "%s-%u.tar", member->name, round);
    if (member->number % 3 == 0) {
        MUST(btreefs_commit(image));
    } else if (member->number % 3 == 1) {
        MUST(btreefs_snapshot_create(image, member->name));
        MUST(btreefs_snapshot_delete(image, member->name, 0));
    } else {
        MUST(btreefs_export(image, "shared", archive, NULL));
        MUST(btreefs_import(image, archive, archive, NULL));
        MUST(btreefs_remove(image, archive, BTREEFS_RECURSIVE));
    }
}

static void *share_writer(void *context)
{
    const struct member *member = context;
    btreefs *image = member->image;
    uint64_t seed = member->number;
    uint8_t record[RECORD_BYTES];
    memset(record, (int)member->number, sizeof record);
    btreefs_file *log, *file;
    MUST(btreefs_file_open(image, "log", BTREEFS_CREATE, &log));
    for (unsigned round = 0; round < ROUNDS; round++) {
        const char *path = shared[random_below(&seed, SHARED_FILES)];
        const size_t size = random_below(&seed, round % 4 ? 3000 : MAX_FILE_BYTES);
        /* Whoever closes it last frees a file that has been replaced meanwhile. */
        MUST(btreefs_file_open(image, path, 0, &file));
        write_version(image, round % 2 ? path : member->name, size);
        MUST(round % 2 ? btreefs_set_xattr(image, path, 0, "user.a", record, sizeof record)
                       : btreefs_rename(image, member->name, path, 0));
        MUST(btreefs_file_append(log, record, sizeof record, NULL));
        REQUIRE(btreefs_stat(image, member->name, 0, &(struct btreefs_stat){0}) == -ENOENT);
        REQUIRE(strstr(btreefs_message(), member->name));
        read_versions(image);
        unsigned count = 0;
        MUST(btreefs_list(image, "shared", BTREEFS_WITH_STAT, count_entry, &count));
        REQUIRE(count == SHARED_FILES);
        MUST(btreefs_get_info(image, &(struct btreefs_info){0}));
        btreefs_file_close(file);
        if (round % 20 == 10)
            do_something_slow(member, round);
    }
    btreefs_file_close(log);
    return NULL;
}

static void require_clean(const char *file, uint64_t files)
{
    struct btreefs_check_result result;
    MUST(btreefs_check(file, NULL, &result));
    REQUIRE(result.problems == 0 && result.files == files);
}

void crowd_share_a_writer(const char *file)
{
    btreefs *image;
    MUST(btreefs_create(file, &(struct btreefs_options){.compress = "zstd:1", .cache_bytes = 1},
                        &image));
    for (unsigned i = 0; i < SHARED_FILES; i++)
        write_version(image, shared[i], i);
    run_all(share_writer, image);

    void *data;
    size_t size;
    MUST(btreefs_read_file(image, "log", &data, &size));
    REQUIRE(size == (size_t)THREADS * ROUNDS * RECORD_BYTES);
    for (const uint8_t *log = data; size-- > 0;)
        REQUIRE(log[size] == log[size - size % RECORD_BYTES]);
    free(data);
    MUST(btreefs_close(image));
    require_clean(file, SHARED_FILES + 1);
}

static void *run_jobs(void *context)
{
    static const char *const suffixes[THREADS] = {".tar.gz", ".tar.zst", ".zip",
                                                  ".cpio",   ".tar",     ""};
    const struct member *member = context;
    char dest[32];
    btreefs *own;
    snprintf(dest, sizeof dest, "%s-out%s", member->name, suffixes[member->number]);
    MUST(btreefs_export(member->image, "/", dest, NULL));
    MUST(btreefs_create(member->name, NULL, &own));
    MUST(btreefs_import(own, dest, "/", NULL));
    read_versions(own);
    MUST(btreefs_close(own));
    require_clean(member->name, SHARED_FILES);
    return NULL;
}

void crowd_run_jobs(void)
{
    btreefs *image;
    MUST(btreefs_create("source", &(struct btreefs_options){.compress = "zstd"}, &image));
    for (unsigned i = 0; i < SHARED_FILES; i++)
        write_version(image, shared[i], (size_t)i * MAX_FILE_BYTES);
    MUST(btreefs_close(image));
    MUST(btreefs_open("source", BTREEFS_READ, NULL, &image));
    run_all(run_jobs, image);
    MUST(btreefs_close(image));
}
