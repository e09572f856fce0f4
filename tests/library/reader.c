/* Reading through the caller's function, which here also fails, lies and waits. */
#include "tests/library/common.h"

#include "tests/support/random.h"

#include <pthread.h>
#include <stdatomic.h>
#include <time.h>

#define FILES 300
#define FILE_BYTES 1500

LIBRARY_SUITE(reader);

static struct {
    uint8_t bytes[4 * MEGABYTE];
    size_t size;
    atomic_int calls, inside, most_inside;
    int failing_call, error;
    bool slow;
} store;

static int read_store(void *context, void *buffer, size_t size, uint64_t offset)
{
    if (context != &store || offset + size > store.size)
        abort();
    const int inside = ++store.inside;
    for (int most = store.most_inside; most < inside;)
        atomic_compare_exchange_weak(&store.most_inside, &most, inside);
    if (store.slow)
        nanosleep(&(struct timespec){.tv_nsec = 2000000}, NULL);
    store.inside--;
    if (++store.calls == store.failing_call)
        return store.error;
    memcpy(buffer, store.bytes + offset, size);
    return 0;
}

static int open_store(void)
{
    btreefs_abandon(image);
    store.calls = 0;
    return btreefs_open_reader(
        &(struct btreefs_reader){
            .read = read_store, .context = &store, .size = store.size, .name = "s3://b/img"},
        NULL, &image);
}

static void fill_store(void)
{
    for (int i = 0; i < FILES; i++)
        WORKS(btreefs_write_file(image, format("%d/%d", i % 3, i), noise(i, FILE_BYTES), FILE_BYTES,
                                 BTREEFS_PARENTS));
    close_and_check();
    FILE *file = fopen("img", "r");
    store.size = fread(store.bytes, 1, sizeof store.bytes, file);
    cr_assert(feof(file));
    fclose(file);
}

/* It must be right or fail. */
static int read_one(int number)
{
    void *data;
    size_t size;
    int err = btreefs_read_file(image, format("%d/%d", number % 3, number), &data, &size);
    if (err ? data != NULL : size != FILE_BYTES || memcmp(data, noise(number, size), size) != 0)
        cr_assert_fail("file %d was misread", number);
    free(data);
    return err;
}

Test(reader, gives_what_the_file_gives_and_cannot_change)
{
    fill_store();
    reopen(BTREEFS_READ);
    char *before = describe_image();
    WORKS(open_store());
    WORKS(read_one(7));
    cr_assert_leq(store.calls, 16);
    assert_unchanged(before);
    GIVES(-EROFS, btreefs_remove(image, "1/7", 0));
    MESSAGE_HAS("s3://b/img: ");
    WORKS(btreefs_export(image, "/", "out.tar", NULL));
    sh("btreefsctl export img - | cmp - out.tar");
}

Test(reader, a_failure_is_passed_on_and_not_remembered)
{
    fill_store();
    WORKS(open_store());
    const int opening = store.calls;
    WORKS(read_one(7));
    const int all = store.calls, errors[] = {-ETIMEDOUT, -EIO, -EINTR, -ERESTART, -ENOENT, 1};
    for (size_t i = 0; i < COUNT_OF(errors); i++) {
        store.error = errors[i];
        for (store.failing_call = opening + 1; store.failing_call <= all; store.failing_call++) {
            WORKS(open_store());
            const int err = read_one(7);
            /* The store's ENOENT must not pass for a file that the image lacks. */
            cr_assert(err == -EIO || err == -EREMOTEIO || (err == store.error && i == 0),
                      "%d in call %d became %d", store.error, store.failing_call, err);
            WORKS(read_one(7));
        }
    }
}

Test(reader, a_failure_in_opening_never_shows_an_older_commit)
{
    fill_store();
    WORKS(open_store());
    store.error = -ETIMEDOUT;
    for (store.failing_call = store.calls; store.failing_call > 0; store.failing_call--) {
        const int err = open_store();
        cr_assert(err == 0 || err == -ETIMEDOUT || err == -EIO, "%d", err);
        if (!err)
            WORKS(read_one(7));
    }
}

Test(reader, a_store_that_is_too_short_is_not_read_past_its_end)
{
    fill_store();
    for (store.size /= 2; store.size > 0; store.size /= 16)
        cr_assert_lt(open_store(), 0);
    cr_assert_lt(open_store(), 0);
}

Test(reader, damage_anywhere_gives_an_error_or_the_right_data)
{
    uint64_t seed = 1;
    int damaged = 0, spared = 0;
    fill_store();
    for (size_t page = 0; page < store.size / 4096; page += 3) {
        uint8_t *byte = &store.bytes[4096 * page + random_below(&seed, 4096)];
        *byte ^= 4;
        WORKS(open_store());
        for (int i = 0; i < FILES; i++) {
            const int err = read_one(i);
            GIVES(err ? -EBADMSG : 0, err);
            ++*(err ? &damaged : &spared);
        }
        *byte ^= 4;
    }
    cr_assert(damaged > 20 && spared > 10 * damaged, "%d, %d", damaged, spared);
}

Test(reader, read_many_waits_for_up_to_32_files_at_once_and_leaves_no_thread)
{
    struct btreefs_request requests[FILES];
    char paths[FILES][16];
    fill_store();
    WORKS(open_store());
    const long long threads = sh_number("ls /proc/%d/task | wc -l", getpid());
    for (int i = 0; i < FILES; i++) {
        snprintf(paths[i], sizeof paths[i], "%d/%d", i % 3, i);
        requests[i] = (struct btreefs_request){.path = paths[i]};
    }
    store.slow = true;
    WORKS(btreefs_read_many(image, requests, FILES));
    cr_assert(store.most_inside > 1 && store.most_inside <= 32, "%d", store.most_inside);
    cr_assert_eq(sh_number("ls /proc/%d/task | wc -l", getpid()), threads);
    for (int i = 0; i < FILES; i++) {
        WORKS(memcmp(requests[i].data, noise(i, FILE_BYTES), FILE_BYTES));
        free(requests[i].data);
    }
}

static void count_finding(void *count, const struct btreefs_finding *finding)
{
    (void)finding;
    ++*(int *)count;
}

static int check_store(bool repair, int *findings, struct btreefs_check_result *result)
{
    store.calls = *findings = 0;
    return btreefs_check_reader(
        &(struct btreefs_reader){.read = read_store, .context = &store, .size = store.size},
        &(struct btreefs_check_options){
            .repair = repair, .found = count_finding, .observer.context = findings},
        result);
}

Test(reader, a_check_finds_damage_and_takes_no_failure_for_it)
{
    struct btreefs_check_result result;
    int findings;
    fill_store();
    WORKS(check_store(false, &findings, &result));
    cr_assert(result.files == FILES && result.problems == 0 && findings == 0);
    store.error = -EIO;
    for (store.failing_call = store.calls; store.failing_call > 0; store.failing_call--) {
        GIVES(-EIO, check_store(false, &findings, &result));
        cr_assert_eq(findings, 0);
    }
    *(uint8_t *)memmem(store.bytes, store.size, noise(7, 100), 100) ^= 1;
    WORKS(check_store(false, &findings, &result));
    cr_assert(result.problems == 1 && findings == 1);
    GIVES(-EROFS, check_store(true, &findings, &result));
}
