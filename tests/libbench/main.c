/*
 * Usage: library-bench DIRECTORY
 * Compares libbtreefs with files on ext4 and with LMDB, in an empty DIRECTORY on ext4. The
 * environment may set ROUNDS, FILES, LARGE_FILES, HUGE_FILES, and PARTS (files, parallel, many,
 * open).
 */
#include "api/btreefs.h"
#include "base/clock.h"
#include "base/size.h"
#include "tests/libbench/stores.h"
#include "tests/libbench/table.h"
#include "tests/support/random.h"

#include <err.h>
#include <fcntl.h>
#include <ftw.h>
#include <linux/magic.h>
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#define DIRECTORIES 500U
#define SMALL_BYTES 1500U
#define LARGE_BYTES 110000U
#define BATCH 256U

static const struct bench_store *const stores[] = {&stores_btreefs, &stores_host, &stores_lmdb};
#define STORES (sizeof stores / sizeof stores[0])

struct file {
    char path[28];
    uint32_t number; /* its first bytes */
};

struct files {
    struct file *items;
    size_t count, bytes;
    uint64_t random;
};

static uint64_t setting(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    if (text && text[0] && size_parse_number(text, 1, UINT32_MAX, &otherwise) != 0)
        errx(2, "%s: '%s' is not a count", name, text);
    return otherwise;
}

static void shuffle(struct files *files)
{
    for (size_t i = files->count; i > 1; i--) {
        const size_t other = random_below(&files->random, i);
        const struct file last = files->items[i - 1];
        files->items[i - 1] = files->items[other];
        files->items[other] = last;
    }
}

static struct file name_file(uint32_t number)
{
    struct file file = {.number = number};
    snprintf(file.path, sizeof file.path, "class%03u/%08u.jpg", number % DIRECTORIES, number);
    return file;
}

static struct files name_files(size_t count, size_t bytes)
{
    struct files files = {calloc(count, sizeof *files.items), count, bytes, 1};
    if (!files.items)
        err(1, "names");
    for (uint32_t i = 0; i < count; i++)
        files.items[i] = name_file(i);
    return files;
}

static double rate_since(uint64_t start_ns, size_t count)
{
    return (double)count * NS_PER_SECOND / (double)(clock_ns() - start_ns);
}

static int remove_one(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

/* The next measurement must not pay for this one. */
static void clear(const char *place)
{
    nftw(place, remove_one, 8, FTW_DEPTH | FTW_PHYS);
    const int fd = open(".", O_RDONLY);
    syncfs(fd);
    close(fd);
}

static double write_all(const struct bench_store *store, const struct files *files)
{
    static uint8_t data[LARGE_BYTES];
    random_fill(1, 1, data, sizeof data);
    const uint64_t start = clock_ns();
    void *state = store->create(store->name);
    for (size_t i = 0; i < files->count; i++) {
        memcpy(data, &files->items[i].number, sizeof(uint32_t));
        store->put(state, files->items[i].path, data, files->bytes);
    }
    store->close(state);
    return rate_since(start, files->count);
}

struct share {
    const struct bench_store *store;
    void *state;
    struct files files;
};

static void *read_share(void *context)
{
    const struct share *share = context;
    uint8_t data[LARGE_BYTES + 1];
    for (size_t i = 0; i < share->files.count; i++) {
        const struct file *file = &share->files.items[i];
        if (share->store->get(share->state, file->path, data, sizeof data) != share->files.bytes ||
            memcmp(data, &file->number, sizeof file->number) != 0)
            errx(1, "%s: %s is wrong", share->store->name, file->path);
    }
    return NULL;
}

/* Each store is written in one random order, and read in two others: once just opened, and again.
 */
static void compare(struct files files, const char *const rows[3])
{
    for (uint64_t round = 0; round < setting("ROUNDS", 5); round++) {
        for (size_t turn = 0; turn < STORES; turn++) {
            const struct bench_store *store = stores[(turn + round) % STORES];
            shuffle(&files);
            table_add(rows[0], store->name, write_all(store, &files));
            struct share share = {store, NULL, files};
            for (int pass = 1; pass <= 2; pass++) {
                shuffle(&files);
                const uint64_t start = clock_ns();
                share.state = share.state ? share.state : store->open(store->name);
                read_share(&share);
                table_add(rows[pass], store->name, rate_since(start, files.count));
            }
            store->close(share.state);
            clear(store->name);
        }
    }
    free(files.items);
}

enum crew {
    ALONE,
    THREADS,
    PROCESSES
};

/* Each reader takes all the files, in an order of its own. */
static double read_together(struct share shares[2], enum crew crew)
{
    pthread_t thread;
    int status = 0;
    const uint64_t start = clock_ns();
    const pid_t child = crew == PROCESSES ? fork() : 1;
    if (child == 0)
        _exit(read_share(&shares[1]) != NULL);
    if (child < 0 ||
        (crew == THREADS && pthread_create(&thread, NULL, read_share, &shares[1]) != 0))
        errx(1, "cannot start a second reader");
    read_share(&shares[0]);
    if (crew == THREADS)
        pthread_join(thread, NULL);
    if (crew == PROCESSES && (waitpid(child, &status, 0) != child || status != 0))
        errx(1, "the second reader failed");
    return rate_since(start, shares[0].files.count * (crew == ALONE ? 1 : 2));
}

static void compare_crews(size_t count)
{
    struct share shares[] = {{&stores_btreefs, NULL, name_files(count, SMALL_BYTES)},
                             {&stores_btreefs, NULL, name_files(count, SMALL_BYTES)}};
    shuffle(&shares[1].files);
    write_all(&stores_btreefs, &shares[1].files);
    shares[0].state = shares[1].state = stores_btreefs.open(stores_btreefs.name);
    read_share(&shares[0]);
    for (uint64_t round = 0; round < setting("ROUNDS", 5); round++) {
        shuffle(&shares[1].files);
        shuffle(&shares[0].files);
        const double alone = read_together(shares, ALONE);
        table_add("threads", "two", read_together(shares, THREADS));
        table_add("threads", "one", alone);
        table_add("processes", "two", read_together(shares, PROCESSES));
        table_add("processes", "one", alone);
    }
    table_print("Small files read per second through one handle");
    stores_btreefs.close(shares[0].state);
    clear(stores_btreefs.name);
    free(shares[0].files.items);
    free(shares[1].files.items);
}

static int read_slowly(void *fd, void *buffer, size_t size, uint64_t offset)
{
    nanosleep(&(struct timespec){.tv_nsec = NS_PER_MS}, NULL);
    return pread(*(int *)fd, buffer, size, (off_t)offset) != (ssize_t)size;
}

static double read_batch(const struct btreefs_reader *reader, const struct files *files,
                         size_t each)
{
    struct btreefs_request requests[BATCH];
    btreefs *image;
    stores_check(btreefs_open_reader(reader, NULL, &image));
    for (size_t i = 0; i < BATCH; i++)
        requests[i] = (struct btreefs_request){.path = files->items[i].path};
    const uint64_t start = clock_ns();
    for (size_t i = 0; i < BATCH; i += each)
        stores_check(btreefs_read_many(image, requests + i, each));
    const double rate = rate_since(start, BATCH);
    for (size_t i = 0; i < BATCH; i++)
        free(requests[i].data);
    btreefs_abandon(image);
    return rate;
}

static void compare_batches(size_t count)
{
    struct files files = name_files(count < BATCH ? BATCH : count, SMALL_BYTES);
    write_all(&stores_btreefs, &files);
    int fd = open(stores_btreefs.name, O_RDONLY);
    const struct btreefs_reader reader = {
        .read = read_slowly, .context = &fd, .size = (uint64_t)lseek(fd, 0, SEEK_END)};
    for (uint64_t round = 0; round < setting("ROUNDS", 5); round++) {
        shuffle(&files);
        table_add("256 files, just opened", "btreefs_read_many",
                  read_batch(&reader, &files, BATCH));
        table_add("256 files, just opened", "a loop", read_batch(&reader, &files, 1));
    }
    table_print("Files per second when each read takes 1 ms");
    close(fd);
    clear(stores_btreefs.name);
    free(files.items);
}

static size_t heap_bytes(void)
{
    const struct mallinfo2 heap = mallinfo2();
    return heap.uordblks + heap.hblkhd;
}

static void compare_opening(void)
{
    const uint64_t counts[] = {setting("HUGE_FILES", 10000000), 1000};
    char names[2][32];
    for (size_t i = 0; i < 2; i++) {
        snprintf(names[i], sizeof names[i], "%ju files", (uintmax_t)counts[i]);
        void *image = stores_btreefs.create(names[i]);
        for (uint64_t dir = 0; dir < DIRECTORIES; dir++)
            for (uint64_t number = dir; number < counts[i]; number += DIRECTORIES)
                stores_btreefs.put(image, name_file((uint32_t)number).path, "", 0);
        stores_btreefs.close(image);
    }
    for (unsigned turn = 0; turn < 2 * 31; turn++) {
        const size_t before = heap_bytes();
        const uint64_t start = clock_ns();
        void *image = stores_btreefs.open(names[turn % 2]);
        table_add("time, µs", names[turn % 2], (double)(clock_ns() - start) / 1000);
        table_add("memory, KiB", names[turn % 2], (double)(heap_bytes() - before) / 1024);
        stores_btreefs.close(image);
    }
    table_print("To open");
    clear(names[0]);
    clear(names[1]);
}

static bool is_wanted(const char *part)
{
    const char *parts = getenv("PARTS");
    return !parts || strstr(parts, part);
}

int main(int argc, char **argv)
{
    struct statfs host;
    if (argc != 2 || chdir(argv[1]) != 0 || statfs(".", &host) != 0 ||
        host.f_type != EXT4_SUPER_MAGIC)
        errx(2, "give one empty directory on ext4");
    const size_t count = setting("FILES", 300000);
    if (is_wanted("files")) {
        compare(name_files(count, SMALL_BYTES),
                (const char *[]){"write 1,500 bytes, durably", "read them, just opened",
                                 "read them again"});
        compare(name_files(setting("LARGE_FILES", 5000), LARGE_BYTES),
                (const char *[]){"write 110 KB, durably", "read those, just opened",
                                 "read those again"});
        table_print("Files per second");
    }
    if (is_wanted("parallel"))
        compare_crews(count);
    if (is_wanted("many"))
        compare_batches(count);
    if (is_wanted("open"))
        compare_opening();
    return 0;
}
