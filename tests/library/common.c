#include "tests/library/common.h"

#include "tests/support/random.h"

#include <inttypes.h>
#include <stdarg.h>

btreefs *image;

void library_enter(void)
{
    scratch_enter();
    WORKS(btreefs_create("img", NULL, &image));
}

void library_leave(void)
{
    btreefs_abandon(image);
    scratch_leave();
}

void expect_result(int expected, int result, const char *call, const char *file, int line)
{
    /* Each assertion costs a message to the runner, also one that holds. */
    if (result != expected)
        cr_assert_fail("%s:%d: %s gave %d, not %d; the last message is: %s", file, line, call,
                       result, expected, btreefs_message());
}

void reopen(enum btreefs_mode mode)
{
    WORKS(btreefs_close(image));
    WORKS(btreefs_open("img", mode, NULL, &image));
}

void start_over(const struct btreefs_options *options)
{
    btreefs_abandon(image);
    cr_assert_eq(unlink("img"), 0);
    WORKS(btreefs_create("img", options, &image));
}

void close_and_check(void)
{
    struct btreefs_check_result result;
    btreefs *closing = image;
    image = NULL;
    WORKS(btreefs_close(closing));
    WORKS(btreefs_check("img", NULL, &result));
    cr_assert_eq(result.problems, 0);
}

void put(const char *path, const char *text)
{
    WORKS(btreefs_write_file(image, path, text, strlen(text), BTREEFS_PARENTS));
}

const char *contents(const char *path)
{
    static void *data;
    size_t size;
    free(data);
    WORKS(btreefs_read_file(image, path, &data, &size));
    return data;
}

static int print_name(void *context, const struct btreefs_entry *entry)
{
    return fwrite(entry->name, strlen(entry->name) + 1, 1, context) == 1 ? 0 : -ENOMEM;
}

static int by_text(const void *left, const void *right)
{
    return strcmp(*(char *const *)left, *(char *const *)right);
}

const char *names_in(const char *path)
{
    static char joined[65536];
    char *names, *sorted[1024], *end = joined;
    size_t size, count = 0;
    FILE *out = open_memstream(&names, &size);
    WORKS(btreefs_list(image, path, 0, print_name, out));
    fclose(out);
    for (char *name = names; name < names + size && count < COUNT_OF(sorted);
         name += strlen(name) + 1)
        sorted[count++] = name;
    cr_assert(size < sizeof joined && count < COUNT_OF(sorted));
    qsort(sorted, count, sizeof *sorted, by_text);
    *end = 0;
    for (size_t i = 0; i < count; i++)
        end = stpcpy(stpcpy(end, i ? " " : ""), sorted[i]);
    free(names);
    return joined;
}

const char *format(const char *pattern, ...)
{
    static char text[8192];
    va_list arguments;
    va_start(arguments, pattern);
    vsnprintf(text, sizeof text, pattern, arguments);
    va_end(arguments);
    return text;
}

const uint8_t *noise(uint64_t seed, size_t size)
{
    static uint8_t bytes[8 * MEGABYTE];
    random_fill(seed, 1, bytes, size);
    return bytes;
}

struct btreefs_stat stat_of(const char *path)
{
    struct btreefs_stat stat;
    WORKS(btreefs_stat(image, path, BTREEFS_NOFOLLOW, &stat));
    return stat;
}

struct description {
    FILE *out;
    const char *directory;
};

static uint64_t sum_of(const char *path)
{
    void *data;
    size_t size;
    uint64_t sum = 0;
    WORKS(btreefs_read_file(image, path, &data, &size));
    for (size_t i = 0; i < size; i++)
        sum = 31 * sum + ((const uint8_t *)data)[i];
    free(data);
    return sum;
}

static int describe_entry(void *context, const struct btreefs_entry *entry)
{
    const struct description *parent = context;
    const struct btreefs_stat *stat = entry->stat;
    char path[4096], *xattrs;
    size_t size;
    snprintf(path, sizeof path, "%s/%s", parent->directory, entry->name);
    WORKS(btreefs_list_xattrs(image, path, BTREEFS_NOFOLLOW, &xattrs, &size));
    free(xattrs);
    fprintf(parent->out, "%s %o %u %u:%u %" PRIu64 " %" PRId64 " %" PRId64 " %zu %" PRIx64 "\n",
            path, stat->mode, stat->links, stat->uid, stat->gid, stat->size,
            stat->mtime.nanoseconds, stat->ctime.nanoseconds, size,
            S_ISREG(stat->mode) ? sum_of(path) : 0);
    return S_ISDIR(stat->mode) ? btreefs_list(image, path, BTREEFS_WITH_STAT, describe_entry,
                                              &(struct description){parent->out, path})
                               : 0;
}

char *describe_image(void)
{
    char *text;
    size_t size;
    struct description all = {open_memstream(&text, &size), ""};
    const struct btreefs_stat root = stat_of("/");
    WORKS(describe_entry(&all, &(struct btreefs_entry){.name = "", .stat = &root}));
    fclose(all.out);
    return text;
}

void assert_unchanged(char *before)
{
    char *after = describe_image();
    if (strcmp(before, after) != 0)
        cr_assert_fail("before:\n%.2000s\nafter:\n%.2000s", before, after);
    free(before);
    free(after);
}
