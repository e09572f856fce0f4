#include "archive/sources/archive.h"

#include "archive/convert.h"
#include "archive/sources/input.h"
#include "archive/sources/zip.h"
#include "base/quote.h"

#include <stdlib.h>

#define TAR_BLOCK_BYTES 512

#define NOT_AN_ARCHIVE "not a directory or a known kind of archive, or truncated"
#define WRONG_ENCODING "a name is not in the encoding that the archive or --encoding gives"

struct reader {
    struct contents contents;
    struct job *job;
    struct sink *sink;
    const char *name, *encoding;
    struct archive *archive;
    struct input input;
    bool from_windows, guessed_encoding; /* of a zip */

    /* The current entry, and what is left of the last block of its data. */
    struct entry entry;
    path_buffer path, link;
    const char *block;
    uint64_t block_offset;
    size_t block_size;
    bool data_ended;
};

static int fail(struct reader *reader, int err, const char *path, const char *cause)
{
    return JOB_STOP(reader->job, err, "%s: %s: %s", reader->name, path, cause);
}

static const char *complaint(struct reader *reader)
{
    if (reader->input.error.text[0])
        return reader->input.error.text;
    const char *text = archive_error_string(reader->archive);
    return text ? text : "the archive is truncated or damaged";
}

/* For a fault between entries. */
static int fail_after(struct reader *reader, const char *cause)
{
    if (!reader->entry.path)
        return JOB_STOP(reader->job, -EILSEQ, "%s: %s", reader->name, cause);
    return JOB_STOP(reader->job, -EILSEQ, "%s: after %s: %s", reader->name,
                    reader->entry.path[0] ? reader->entry.path : ".", cause);
}

static int family(struct reader *reader)
{
    return archive_format(reader->archive) & ARCHIVE_FORMAT_BASE_MASK;
}

static int fetch_block(struct reader *reader)
{
    while (reader->block_size == 0 && !reader->data_ended) {
        const void *block;
        size_t size;
        la_int64_t offset;
        int result = archive_read_data_block(reader->archive, &block, &size, &offset);
        reader->data_ended = result == ARCHIVE_EOF;
        /* A wrong checksum is only a warning to libarchive. */
        if (result != ARCHIVE_OK && result != ARCHIVE_EOF)
            return fail(reader, -EILSEQ, reader->entry.path, complaint(reader));
        if (result == ARCHIVE_EOF || size == 0)
            continue;
        if (offset < 0 || (uint64_t)offset < reader->block_offset ||
            (uint64_t)offset + size > reader->entry.size)
            return fail(reader, -EILSEQ, reader->entry.path, "its data does not fit its size");
        reader->block = block;
        reader->block_offset = (uint64_t)offset;
        reader->block_size = size;
    }
    return 0;
}

static int read_chunk(struct contents *contents, uint8_t *chunk, uint64_t *offset, size_t *size)
{
    struct reader *reader = (struct reader *)contents;
    *size = 0;
    TRY(fetch_block(reader));
    if (reader->block_size == 0)
        return 0;
    *offset = round_down(reader->block_offset, CHUNK_BYTES);
    *size = min_u64(CHUNK_BYTES, reader->entry.size - *offset);
    size_t filled = 0;
    while (reader->block_size > 0 && reader->block_offset < *offset + *size) {
        size_t start = reader->block_offset - *offset;
        size_t length = min_u64(reader->block_size, *size - start);
        memset(chunk + filled, 0, start - filled);
        memcpy(chunk + start, reader->block, length);
        filled = start + length;
        reader->block += length;
        reader->block_offset += length;
        reader->block_size -= length;
        TRY(fetch_block(reader));
    }
    memset(chunk + filled, 0, *size - filled);
    return 0;
}

static bool is_from_windows(struct reader *reader)
{
    if (family(reader) == ARCHIVE_FORMAT_ZIP && !reader->entry.path)
        reader->from_windows = zip_is_from_windows(reader->input.fd);
    return reader->from_windows;
}

/* A zip does not say which code page its names are in. Those that are UTF-8 are taken for that. */
static bool decode_name(struct reader *reader, const char *path)
{
    if (quote_is_utf8(path, strlen(path)) || zip_decode(path, &reader->path) != 0)
        return false;
    if (!reader->guessed_encoding)
        job_note(reader->job, reader->name,
                 "reading names such as '%s' as " ZIP_DEFAULT_ENCODING
                 "; if they look wrong, give --encoding",
                 reader->path.items);
    reader->guessed_encoding = true;
    return true;
}

static int load_paths(struct reader *reader, struct archive_entry *header)
{
    struct entry *entry = &reader->entry;
    const char *path = archive_entry_pathname(header), *link = archive_entry_hardlink(header);
    if (!path)
        return fail_after(reader, WRONG_ENCODING);
    const bool from_windows = is_from_windows(reader);
    if (!from_windows || !decode_name(reader, path)) {
        TRY(ARRAY_RESERVE(&reader->path, strlen(path) + 1));
        memcpy(reader->path.items, path, strlen(path) + 1);
    }
    char *copy = reader->path.items;
    const size_t length = strlen(copy);
    *entry = (struct entry){.path = copy, .mode = archive_entry_mode(header)};
    if (!link && !(entry->mode & S_IFMT))
        entry->mode |= S_IFREG; /* as in ar */
    if (from_windows) {
        zip_turn_backslashes(copy);
        entry->mode &= ~(mode_t)(S_IWGRP | S_IWOTH); /* the mode is libarchive's invention */
    }
    if (S_ISREG(entry->mode) && length > 0 && copy[length - 1] == '/' &&
        archive_entry_size(header) == 0)
        entry->mode = S_IFDIR | (entry->mode & ALLPERMS) | S_IXUSR | S_IXGRP | S_IXOTH;
    if (entry_clean_path(copy) != 0)
        return fail(reader, -EINVAL, path, "a path with '..' could lead out of the destination");

    if (!link || S_ISDIR(entry->mode))
        return 0;
    TRY(ARRAY_RESERVE(&reader->link, strlen(link) + 1));
    entry->link = memcpy(reader->link.items, link, strlen(link) + 1);
    if (entry_clean_path(reader->link.items) != 0)
        return fail(reader, -EINVAL, path, "a link with '..' could lead out of the destination");
    return 0;
}

static void load_owner_and_times(struct reader *reader, struct archive_entry *header)
{
    struct entry *entry = &reader->entry;
    const bool is_tar = family(reader) == ARCHIVE_FORMAT_TAR;
    entry->uid = archive_entry_uid(header);
    entry->gid = archive_entry_gid(header);
    /* In other formats owners are optional, and libarchive gives 0 for none. */
    if (!is_tar && family(reader) != ARCHIVE_FORMAT_CPIO && entry->uid == 0 && entry->gid == 0)
        entry->uid = entry->gid = ID_UNKNOWN;
    entry->times[0] = entry->times[1] =
        (struct timespec){archive_entry_mtime(header), archive_entry_mtime_nsec(header)};
    if (archive_entry_atime_is_set(header))
        entry->times[0] =
            (struct timespec){archive_entry_atime(header), archive_entry_atime_nsec(header)};
    for (int i = 0; is_tar && i < 2; i++)
        entry->times[i] = convert_time_from_pax(entry->times[i]);
}

static int load_body(struct reader *reader, struct archive_entry *header)
{
    struct entry *entry = &reader->entry;
    entry->device = archive_entry_rdev(header);
    entry->target = archive_entry_symlink(header);
    if (S_ISLNK(entry->mode) && !entry->link && (!entry->target || !entry->target[0]))
        return fail(reader, -EINVAL, entry->path, "a symlink without a readable target");
    if (!S_ISREG(entry->mode) || (entry->link && archive_entry_size(header) == 0))
        return 0;
    if (archive_entry_is_encrypted(header))
        return fail(reader, -ENOKEY, entry->path, "is encrypted; unpack the archive first");
    if ((uint64_t)archive_entry_size(header) > MAX_FILE_BYTES)
        return fail(reader, -EFBIG, entry->path, "larger than the 1 PiB that a file can have");
    entry->contents = &reader->contents;
    entry->size = (uint64_t)archive_entry_size(header);
    entry->sparse = archive_entry_sparse_count(header) > 0;
    reader->block_offset = reader->block_size = 0;
    reader->data_ended = false;
    return 0;
}

static int give(struct reader *reader, struct archive_entry *header)
{
    struct entry *entry = &reader->entry;
    TRY(load_paths(reader, header));
    if (family(reader) == ARCHIVE_FORMAT_AR && !entry->path[0])
        return 0; /* its table of symbols, or of long names */
    TRY(load_body(reader, header));
    load_owner_and_times(reader, header);
    struct error error;
    int err = entry->link ? 0
                          : convert_xattrs_from(header, family(reader) == ARCHIVE_FORMAT_TAR,
                                                &entry->xattrs, &error);
    err = err ? fail(reader, err, entry->path, error.text) : reader->sink->put(reader->sink, entry);
    ARRAY_FREE(&entry->xattrs);
    return err;
}

/* A name in a pax header that is not UTF-8 draws a warning, and comes through as it is. */
static bool is_harmless(struct reader *reader, int result)
{
    return result == ARCHIVE_WARN && family(reader) == ARCHIVE_FORMAT_TAR &&
           strstr(complaint(reader), "can't be converted");
}

static int finish(struct reader *reader)
{
    const bool is_tar = family(reader) == ARCHIVE_FORMAT_TAR;
    const la_int64_t end = archive_filter_bytes(reader->archive, 0);
    bool has_more;
    if (input_finish(&reader->input, (uint64_t)end, &has_more) != 0)
        return fail_after(reader, complaint(reader));
    /* libarchive also accepts a tar that just stops between two entries, and takes one header that
     * has been zeroed for the end. */
    const la_int64_t marker = end - archive_read_header_position(reader->archive);
    if (is_tar && (marker < TAR_BLOCK_BYTES || (marker == TAR_BLOCK_BYTES && has_more)))
        return fail_after(reader, has_more ? "damaged tar archive: a header is all zeros"
                                           : "truncated tar archive: the end marker is missing");
    /* Whatever starts with zeros passes for an empty tar: an ext4 image, or part of an ISO. */
    if (is_tar && !reader->entry.path && has_more)
        return fail_after(reader, NOT_AN_ARCHIVE);
    if (is_tar && !reader->entry.path)
        job_note(reader->job, reader->name,
                 "holds nothing but zeros; taking it for an empty tar archive");
    if (has_more && (is_tar || family(reader) == ARCHIVE_FORMAT_CPIO))
        job_note(reader->job, reader->name,
                 "ignoring what follows the end of the archive, at byte %jd", (intmax_t)end);
    return 0;
}

static int read_entries(struct reader *reader)
{
    struct archive *archive = reader->archive;
    struct archive_entry *header;
    for (int result; (result = archive_read_next_header(archive, &header)) != ARCHIVE_EOF;) {
        if (result != ARCHIVE_OK && !is_harmless(reader, result))
            return fail_after(reader, strstr(complaint(reader), "cannot be converted")
                                          ? WRONG_ENCODING
                                          : complaint(reader));
        TRY(give(reader, header));
    }
    return finish(reader);
}

/* Not mtree, which would pull in files of the host; nor zip as a stream, which loses modes and
 * symlinks, and overlooks a missing end. */
static void choose_formats(struct archive *archive)
{
    static int (*const formats[])(struct archive *) = {
        archive_read_support_format_tar,         archive_read_support_format_cpio,
        archive_read_support_format_ar,          archive_read_support_format_lha,
        archive_read_support_format_xar,         archive_read_support_format_7zip,
        archive_read_support_format_cab,         archive_read_support_format_rar,
        archive_read_support_format_rar5,        archive_read_support_format_iso9660,
        archive_read_support_format_zip_seekable};
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        formats[i](archive);
    archive_clear_error(archive);
}

static int read_archive(struct reader *reader, int fd)
{
    choose_formats(reader->archive);
    convert_keep_names(reader->archive);
    if (reader->encoding && archive_read_set_format_option(reader->archive, "zip", "hdrcharset",
                                                           reader->encoding) != ARCHIVE_OK)
        return fail_after(reader, complaint(reader));
    int err = input_open(&reader->input, reader->job, fd, reader->archive);
    if (err == INPUT_EMPTY)
        err = 0;
    else if (err == -EILSEQ && strstr(complaint(reader), "Unrecognized archive format"))
        err = fail_after(reader, NOT_AN_ARCHIVE);
    else if (err)
        err = fail_after(reader, err == -EILSEQ ? complaint(reader) : error_text(err));
    else
        err = read_entries(reader);
    input_close(&reader->input);
    return err;
}

int source_archive(struct job *job, const char *name, int fd, const char *encoding,
                   struct sink *sink)
{
    struct reader *reader = calloc(1, sizeof *reader);
    struct archive *archive = archive_read_new();
    locale_t locale = convert_new_locale();
    int err = -ENOMEM;
    if (reader && archive && locale) {
        reader->contents.read = read_chunk;
        reader->job = job;
        reader->sink = sink;
        reader->name = name;
        reader->encoding = encoding;
        reader->archive = archive;
        locale_t previous = uselocale(locale);
        err = read_archive(reader, fd);
        uselocale(previous);
        ARRAY_FREE(&reader->path);
        ARRAY_FREE(&reader->link);
    }
    if (locale)
        freelocale(locale);
    archive_read_free(archive);
    free(reader);
    return err;
}
