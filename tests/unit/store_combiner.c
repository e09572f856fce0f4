/* A file whose writes are joined, against one in memory. */
#include "base/size.h"
#include "store/host.h"
#include "tests/support/must.h"
#include "tests/support/random.h"

#include <criterion/criterion.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define FILE_BYTES (4 * MIB)

static struct device *device;
static uint8_t model[FILE_BYTES], bytes[FILE_BYTES];

/* What is there at the start must not pass for padding. */
static void start(void)
{
    const int fd = memfd_create("img", MFD_CLOEXEC);
    random_fill(1, 1, model, 100000);
    cr_assert_eq(write(fd, model, 100000), 100000);
    MUST(host_adopt(fd, &device));
    host_combine_writes(device);
    MUST(device_reserve(device, 0, FILE_BYTES));
}

static void stop(void)
{
    device_close(device);
}

TestSuite(combiner, .init = start, .fini = stop);

static int put(uint64_t offset, size_t size)
{
    static uint64_t seed;
    random_fill(++seed, 1, bytes, size);
    const struct iovec parts[] = {{bytes, size / 2}, {bytes + size / 2, size - size / 2}};
    TRY(device_write_parts(device, parts, 2, offset));
    memcpy(model + offset, bytes, size);
    return 0;
}

static bool reads_right(uint64_t offset, size_t size)
{
    return device_read(device, bytes, size, offset) == 0 && !memcmp(bytes, model + offset, size);
}

static bool is_in_the_file(size_t size)
{
    return pread(host_fd(device), bytes, size, 0) == (ssize_t)size && !memcmp(bytes, model, size);
}

static void cut(uint64_t length)
{
    MUST(device_shorten(device, length));
    MUST(device_reserve(device, 0, FILE_BYTES));
    memset(model + length, 0, FILE_BYTES - length);
}

Test(combiner, any_mix_of_calls_reads_as_it_would_without)
{
    uint64_t random = 1, end = 90000;
    for (int step = 0; step < 20000; step++) {
        const size_t size = 2 + random_below(&random, step % 50 ? 3000 : 600000);
        const uint64_t near = end - min_u64(end, random_below(&random, 9000));
        const uint64_t choice = random_below(&random, 100);
        if (choice == 0 || end > FILE_BYTES - MIB) {
            cut(end = step % 2 ? near : end / 2);
        } else if (choice == 1) {
            MUST(device_flush(device));
            REQUIRE(is_in_the_file(FILE_BYTES));
        } else if (choice == 2) {
            MUST(device_discard(device, near, size));
            memset(model + near, 0, size);
        } else if (choice < 60) {
            const uint64_t offset = choice < 15 ? near : end + random_below(&random, choice * 100);
            MUST(put(offset, size));
            end = max_u64(end, offset + size);
        } else {
            REQUIRE(reads_right(near, size));
        }
    }
    cr_assert(reads_right(0, FILE_BYTES));
}

Test(combiner, a_run_that_the_host_refuses_is_kept_for_the_next_try)
{
    struct rlimit usual;
    MUST(put(100000, 5000));
    cr_assert(!is_in_the_file(105000));
    signal(SIGXFSZ, SIG_IGN);
    MUST(getrlimit(RLIMIT_FSIZE, &usual));
    MUST(setrlimit(RLIMIT_FSIZE, &(struct rlimit){102000, usual.rlim_max}));
    const int written = put(MIB, 5000), flushed = device_flush(device);
    MUST(setrlimit(RLIMIT_FSIZE, &usual));
    cr_assert(written == -ENOSPC && flushed == -ENOSPC);
    cr_assert(reads_right(0, FILE_BYTES));
    MUST(device_flush(device));
    cr_assert(is_in_the_file(FILE_BYTES));
}
