/*
 * Source trees. A digest covers the path and content of each regular file and ignores their order,
 * so a tar file, a directory unpacked from it and a tar stream of that directory all agree.
 */
#include "workload.h"

#include <archive.h>
#include <archive_entry.h>
#include <err.h>
#include <fcntl.h>
#include <ftw.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

enum {
    BUFFER_BYTES = 128 << 10,
    OPEN_DIRECTORIES = 64,
};

static unsigned char buffer[BUFFER_BYTES];

/* Global because nftw passes no context to its callback. */
static struct {
    uint64_t files, bytes, sum;
    XXH3_state_t file;
} digest;

static void digest_begin_file(const char *path)
{
    if (strncmp(path, "./", 2) == 0)
        path += 2;
    XXH3_64bits_reset(&digest.file);
    XXH3_64bits_update(&digest.file, path, strlen(path) + 1);
}

static void digest_add_buffer(size_t length)
{
    XXH3_64bits_update(&digest.file, buffer, length);
    digest.bytes += length;
}

static void digest_end_file(void)
{
    digest.sum += XXH3_64bits_digest(&digest.file);
    digest.files++;
}

static void digest_print(void)
{
    printf("%" PRIu64 " %" PRIu64 " %016" PRIx64 "\n", digest.files, digest.bytes, digest.sum);
}

static ssize_t checked(struct archive *tar, ssize_t result)
{
    if (result < 0 && result != ARCHIVE_WARN)
        errx(1, "tar stream: %s", archive_error_string(tar));
    return result;
}

static struct archive *input_open(void)
{
    struct archive *tar = archive_read_new();
    checked(tar, archive_read_support_filter_all(tar));
    checked(tar, archive_read_support_format_tar(tar));
    checked(tar, archive_read_open_fd(tar, STDIN_FILENO, BUFFER_BYTES));
    return tar;
}

/* Reads the padding too, or the writer would die of SIGPIPE. */
static void input_close(struct archive *tar)
{
    archive_read_free(tar);
    while (read(STDIN_FILENO, buffer, sizeof buffer) > 0)
        continue;
}

static bool input_next(struct archive *tar, struct archive_entry **entry)
{
    return checked(tar, archive_read_next_header(tar, entry)) != ARCHIVE_EOF;
}

static ssize_t input_read(struct archive *tar)
{
    return checked(tar, archive_read_data(tar, buffer, sizeof buffer));
}

static struct archive *output_open(void)
{
    struct archive *tar = archive_write_new();
    checked(tar, archive_write_set_format_gnutar(tar));
    checked(tar, archive_write_open_fd(tar, STDOUT_FILENO));
    return tar;
}

static void output_close(struct archive *tar)
{
    checked(tar, archive_write_close(tar));
    archive_write_free(tar);
}

/* Whole directories are kept or dropped, so the sample has the tree's files per directory. */
void job_sample_tar(struct job *job)
{
    if (job->count == 0)
        errx(2, "cannot keep one directory in 0");
    struct archive *input = input_open(), *output = output_open();
    for (struct archive_entry *entry; input_next(input, &entry);) {
        const char *path = archive_entry_pathname(entry), *slash = strrchr(path, '/');
        if (XXH3_64bits(path, slash ? (size_t)(slash - path) : 0) % job->count != 0)
            continue;
        checked(output, archive_write_header(output, entry));
        for (ssize_t length; (length = input_read(input)) > 0;)
            checked(output, archive_write_data(output, buffer, (size_t)length));
    }
    output_close(output);
    input_close(input);
}

void job_empty_tar(struct job *job)
{
    struct archive *tar = output_open();
    struct archive_entry *entry = archive_entry_new();
    archive_entry_set_mode(entry, S_IFREG | 0644);
    for (uint64_t i = 0; i < job->count; i++) {
        char name[NAME_SIZE], path[sizeof "files/" + NAME_SIZE];
        pattern_name(job, i, name);
        snprintf(path, sizeof path, "files/%s", name);
        archive_entry_set_pathname(entry, path);
        checked(tar, archive_write_header(tar, entry));
    }
    archive_entry_free(entry);
    output_close(tar);
}

static void copy_shifted(struct archive *output, uint64_t shift)
{
    struct archive *input = input_open();
    for (struct archive_entry *entry; input_next(input, &entry);) {
        char path[PATH_MAX];
        if (archive_entry_hardlink(entry))
            continue;
        snprintf(path, sizeof path, "%" PRIu64 "/%s", shift, archive_entry_pathname(entry));
        archive_entry_set_pathname(entry, path);
        checked(output, archive_write_header(output, entry));
        for (ssize_t length; (length = input_read(input)) > 0;) {
            for (ssize_t i = 0; i < length; i++)
                buffer[i] += (unsigned char)shift;
            checked(output, archive_write_data(output, buffer, (size_t)length));
        }
    }
    input_close(input);
}

/* Adding a number to every byte makes other data that compresses as well. */
void job_multiply_tar(struct job *job)
{
    struct archive *output = output_open();
    for (uint64_t copy = 0; copy < job->count; copy++) {
        if (!freopen(job_argument(job, 0), "r", stdin))
            err(1, "%s", job_argument(job, 0));
        copy_shifted(output, copy);
    }
    output_close(output);
}

void job_digest_tar(struct job *job)
{
    (void)job;
    struct archive *tar = input_open();
    for (struct archive_entry *entry; input_next(tar, &entry);) {
        if (archive_entry_filetype(entry) != AE_IFREG)
            continue;
        digest_begin_file(archive_entry_pathname(entry));
        for (ssize_t length; (length = input_read(tar)) > 0;)
            digest_add_buffer((size_t)length);
        digest_end_file();
    }
    input_close(tar);
    digest_print();
}

static int digest_file(const char *path, const struct stat *status, int kind, struct FTW *where)
{
    if (kind != FTW_F || !S_ISREG(status->st_mode))
        return 0;
    int fd = open(path + where->base, O_RDONLY);
    if (fd < 0)
        err(1, "%s", path);
    ssize_t length;
    digest_begin_file(path);
    while ((length = read(fd, buffer, sizeof buffer)) > 0)
        digest_add_buffer((size_t)length);
    if (length < 0)
        err(1, "%s", path);
    digest_end_file();
    return close(fd);
}

void job_digest_tree(struct job *job)
{
    if (chdir(job->path) != 0 ||
        nftw(".", digest_file, OPEN_DIRECTORIES, FTW_PHYS | FTW_CHDIR) != 0)
        err(1, "%s", job->path);
    digest_print();
}

void job_digest_shuffled(struct job *job)
{
    FILE *list = fopen(job_argument(job, 0), "r");
    struct line {
        char *text;
    } *paths = calloc(job->count, sizeof *paths);
    if (!list || !paths || chdir(job->path) != 0)
        err(1, "%s", job->path);
    for (uint64_t i = 0; i < job->count; i++)
        if (getdelim(&paths[i].text, &(size_t){0}, 0, list) < 0)
            errx(1, "the list is too short");
    uint32_t *order = pattern_order(job->count, job->count, 1);
    for (uint64_t i = 0; i < job->count; i++) {
        digest_file(paths[order[i]].text, &(struct stat){.st_mode = S_IFREG}, FTW_F,
                    &(struct FTW){0});
        free(paths[order[i]].text);
    }
    free(order);
    free(paths);
    fclose(list);
    digest_print();
}
