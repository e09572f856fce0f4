#include "archive/sources/general.h"

#include "archive/convert.h"
#include "archive/sources/cab.h"
#include "archive/sources/rar.h"
#include "archive/sources/sevenzip.h"
#include "archive/sources/tar.h"
#include "compat/libarchive.h"

#define WRONG_ENCODING "a name is not in the encoding that the archive gives"

/* The pathname, hardlink or symlink of a header. */
#define TEXT_OF(reader, header, field)                                                             \
    ((reader)->listing.is_utf8 ? archive_entry_##field##_utf8(header)                              \
                               : archive_entry_##field(header))

struct reader {
    struct contents contents;
    struct unpack *unpack;
    const struct disc *disc;
    struct archive *archive;
    struct listing listing; /* only of some formats, and then it has an end */
    uint64_t headers;       /* that have been read */
    uint64_t entry_end;     /* in a tar, of the last entry and its padding */
    bool input_ended, told_nfs4;

    /* The current entry, and what is left of the last block of its data. */
    struct entry entry;
    const struct listing_member *listed; /* or NULL */
    charset_text path, link;
    const char *block;
    uint64_t block_offset;
    size_t block_size;
    bool data_ended;
    bool lacks_padding; /* the input ends right after the data */
};

static const char *complaint(struct reader *reader)
{
    const char *text = archive_error_string(reader->archive);
    return text ? text : "the archive is truncated or damaged";
}

static int fail(struct reader *reader, int err, const char *cause)
{
    return unpack_fail(reader->unpack, err, reader->entry.path, cause);
}

/* For a fault between entries. */
static int fail_after(struct reader *reader, const char *cause)
{
    const char *path = reader->entry.path;
    struct error place;
    error_format(&place, "after %s", path && path[0] ? path : ".");
    return unpack_fail(reader->unpack, -EILSEQ, path ? place.text : NULL, cause);
}

/* Adds the way out to a complaint about a limit of libarchive. */
static const char *explain(struct reader *reader, struct error *text)
{
    const char *cause = complaint(reader);
    const bool is_limit =
        strcasestr(cause, "support") || strstr(cause, "codec") || strstr(cause, "too large");
    error_format(text, "%s%s", cause,
                 is_limit ? "; unpack the archive with another program first" : "");
    return text->text;
}

static int family(struct reader *reader)
{
    return archive_format(reader->archive) & ARCHIVE_FORMAT_BASE_MASK;
}

static uint64_t position(struct reader *reader)
{
    return (uint64_t)archive_filter_bytes(reader->archive, 0);
}

/* On a disc, those that zisofs has compressed do. */
static bool may_end_in_hole(struct reader *reader)
{
    return family(reader) == ARCHIVE_FORMAT_TAR || reader->disc;
}

/* Some container layers end without the padding of their last file. */
static int fail_in_data(struct reader *reader)
{
    reader->lacks_padding =
        family(reader) == ARCHIVE_FORMAT_TAR && reader->block_offset == reader->entry.size;
    reader->data_ended = true;
    return reader->lacks_padding ? 0 : fail(reader, -EILSEQ, explain(reader, &(struct error){""}));
}

static int fetch_block(struct reader *reader)
{
    while (reader->block_size == 0 && !reader->data_ended) {
        const void *block;
        size_t size;
        la_int64_t offset;
        int result = archive_read_data_block(reader->archive, &block, &size, &offset);
        /* A wrong checksum is only a warning to libarchive. */
        if (result != ARCHIVE_OK && result != ARCHIVE_EOF)
            return fail_in_data(reader);
        reader->data_ended = result == ARCHIVE_EOF;
        if (reader->data_ended && reader->block_offset < reader->entry.size &&
            !may_end_in_hole(reader))
            return fail(
                reader, -EILSEQ,
                "cannot read all of its data; unpack the archive with another program first");
        if (reader->data_ended || size == 0)
            continue;
        if (offset < 0 || (uint64_t)offset < reader->block_offset ||
            (uint64_t)offset + size > reader->entry.size)
            return fail(reader, -EILSEQ, "its data does not fit its size");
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

/* Where the archive has no mode, libarchive makes one up: for everyone to write, or on a disc for
 * nobody else to read. */
static mode_t mode_of(struct reader *reader, struct archive_entry *header)
{
    const mode_t mode = archive_entry_mode(header);
    const bool is_open = (mode & ALLPERMS) == (S_ISDIR(mode) ? ACCESSPERMS : DEFFILEMODE);
    if (reader->disc && reader->disc->tree == DISC_PLAIN)
        return (mode & S_IFMT) | (S_ISDIR(mode) ? 0755 : 0644);
    if ((reader->listed && reader->listed->is_from_windows) ||
        family(reader) == ARCHIVE_FORMAT_CAB ||
        (family(reader) == ARCHIVE_FORMAT_LHA && is_open && archive_entry_uid(header) == 0))
        return mode & ~(mode_t)(S_IWGRP | S_IWOTH);
    return mode;
}

static const char *listed_name(const struct reader *reader)
{
    const char *name = reader->listed ? reader->listing.names.items + reader->listed->name : "";
    return name[0] ? name : NULL;
}

static int load_paths(struct reader *reader, struct archive_entry *header)
{
    struct entry *entry = &reader->entry;
    const char *path =
        listed_name(reader) ? listed_name(reader) : TEXT_OF(reader, header, pathname);
    const char *link = TEXT_OF(reader, header, hardlink);
    if (!path)
        return fail_after(reader, WRONG_ENCODING);
    reader->path.count = reader->link.count = 0;
    TRY(charset_append(&reader->path, path, strlen(path)));
    *entry = (struct entry){.path = reader->path.items, .mode = mode_of(reader, header)};
    if (!link && !(entry->mode & S_IFMT))
        entry->mode |= S_IFREG; /* as in ar */
    if (S_ISREG(entry->mode) && path[0] && !entry_name(path)[0] && archive_entry_size(header) == 0)
        entry->mode = S_IFDIR | (entry->mode & ALLPERMS) | S_IXUSR | S_IXGRP | S_IXOTH;
    TRY(unpack_clean_path(reader->unpack, reader->path.items));

    if (!link || S_ISDIR(entry->mode))
        return 0;
    TRY(charset_append(&reader->link, link, strlen(link)));
    entry->link = reader->link.items;
    if (entry_clean_path(reader->link.items) != 0)
        return fail(reader, -EINVAL, "a link with '..' could lead out of the destination");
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
    entry->target = TEXT_OF(reader, header, symlink);
    if (S_ISLNK(entry->mode) && !entry->link && (!entry->target || !entry->target[0]))
        return fail(reader, -EINVAL, "a symlink without a readable target");
    if (!S_ISREG(entry->mode) || (entry->link && archive_entry_size(header) == 0))
        return 0;
    if (archive_entry_is_encrypted(header))
        return fail(reader, -ENOKEY, UNPACK_ENCRYPTED);
    if ((uint64_t)archive_entry_size(header) > MAX_FILE_BYTES)
        return fail(reader, -EFBIG, "larger than the 1 PiB that a file can have");
    entry->contents = &reader->contents;
    entry->size = (uint64_t)archive_entry_size(header);
    entry->sparse = archive_entry_sparse_count(header) > 0;
    reader->block_offset = reader->block_size = 0;
    reader->data_ended = false;
    return 0;
}

static int load_xattrs(struct reader *reader, struct archive_entry *header)
{
    struct entry *entry = &reader->entry;
    if (!reader->told_nfs4 && archive_entry_acl_count(header, ARCHIVE_ENTRY_ACL_TYPE_NFS4) > 0) {
        reader->told_nfs4 = true;
        job_note(reader->unpack->job, reader->unpack->name,
                 "leaving out NFSv4 ACLs, such as that of %s", entry->path);
    }
    struct error error;
    int err =
        convert_xattrs_from(header, family(reader) == ARCHIVE_FORMAT_TAR, &entry->xattrs, &error);
    return err ? fail(reader, err, error.text) : 0;
}

static int give(struct reader *reader, struct archive_entry *header)
{
    struct entry *entry = &reader->entry;
    TRY(load_paths(reader, header));
    if (family(reader) == ARCHIVE_FORMAT_AR && !entry->path[0])
        return 0; /* its table of symbols, or of long names */
    TRY(load_body(reader, header));
    load_owner_and_times(reader, header);
    int err = entry->link ? 0 : load_xattrs(reader, header);
    if (!err)
        err = unpack_put(reader->unpack, entry);
    ARRAY_FREE(&entry->xattrs);
    return err;
}

/* A name that it cannot convert draws a warning. In a pax header it comes through as it is. */
static bool is_harmless(struct reader *reader, int result)
{
    return result == ARCHIVE_WARN && strstr(complaint(reader), " be converted") &&
           (family(reader) == ARCHIVE_FORMAT_TAR || listed_name(reader));
}

static int fail_in_header(struct reader *reader)
{
    if (archive_read_has_encrypted_entries(reader->archive) > 0)
        return fail_after(reader, UNPACK_ENCRYPTED);
    return fail_after(reader, strstr(complaint(reader), " be converted")
                                  ? WRONG_ENCODING
                                  : explain(reader, &(struct error){""}));
}

/* `result` is that of the attempt to read another header. */
static int finish_tar(struct reader *reader, int result)
{
    struct unpack *unpack = reader->unpack;
    const uint64_t end = position(reader);
    enum tar_ending ending = TAR_BROKEN;
    /* Only an input that has run out is worth finishing after an error. */
    if (result == ARCHIVE_EOF || reader->input_ended)
        TRY(unpack_check(unpack,
                         tar_judge_ending(&unpack->input, reader->entry_end, end,
                                          result == ARCHIVE_EOF, &ending),
                         NULL));
    if (ending == TAR_BROKEN)
        return fail_in_header(reader);
    if (reader->headers == 0 && ending != TAR_WHOLE && ending != TAR_UNMARKED)
        return UNPACK_OTHER_KIND; /* whatever starts with zeros, such as an ext4 image */
    if (ending == TAR_ZEROED)
        return fail_after(reader, "damaged tar archive: a header is all zeros");
    if (ending == TAR_UNMARKED && !unpack->input.end_is_sure && !unpack->options->lacks_end_marker)
        return fail_after(reader, "truncated tar archive: the end marker is missing; if its writer "
                                  "leaves that out, give --no-end-marker");
    if (reader->headers == 0 && !unpack->input.head.items[0])
        job_note(unpack->job, unpack->name,
                 "holds nothing but zeros; taking it for an empty tar archive");
    return unpack_finish(unpack, end);
}

static int finish(struct reader *reader, int result)
{
    if (family(reader) == ARCHIVE_FORMAT_TAR)
        return finish_tar(reader, result);
    if (result != ARCHIVE_EOF)
        return fail_in_header(reader);
    if (reader->headers < reader->listing.members.count)
        return fail_after(reader,
                          "cannot read all of its members; unpack it with another program first");
    if (reader->disc)
        return 0;
    const uint64_t end = position(reader);
    if (family(reader) == ARCHIVE_FORMAT_AR && reader->unpack->input.position > end)
        return fail_after(reader, "truncated ar archive: a header is incomplete");
    if (family(reader) == ARCHIVE_FORMAT_LHA && reader->unpack->input.position == end)
        job_note(reader->unpack->job, reader->unpack->name, UNPACK_UNMARKED);
    /* The parts of a xar can lie in any order. */
    return unpack_finish(reader->unpack, reader->listing.end ? reader->listing.end
                                         : family(reader) == ARCHIVE_FORMAT_XAR ? UNPACK_NO_END
                                                                                : end);
}

static int read_entries(struct reader *reader)
{
    for (;; reader->headers++) {
        struct archive_entry *header;
        int result = reader->lacks_padding ? ARCHIVE_FATAL
                                           : archive_read_next_header(reader->archive, &header);
        reader->listed = reader->headers < reader->listing.members.count
                             ? &reader->listing.members.items[reader->headers]
                             : NULL;
        if (reader->headers == 0 && family(reader) == ARCHIVE_FORMAT_TAR &&
            tar_is_later_volume(&reader->unpack->input))
            return unpack_refuse_volume(reader->unpack, "tar --multi-volume -x");
        if (result != ARCHIVE_OK && !is_harmless(reader, result))
            return finish(reader, result);
        TRY(give(reader, header));
        if (family(reader) == ARCHIVE_FORMAT_TAR && !reader->lacks_padding &&
            archive_read_data_skip(reader->archive) != ARCHIVE_OK)
            return fail(reader, -EILSEQ, complaint(reader));
        reader->entry_end = position(reader);
    }
}

static la_ssize_t on_read(struct archive *archive, void *context, const void **block)
{
    (void)archive;
    struct reader *reader = context;
    struct input *input = &reader->unpack->input;
    /* libarchive would take what follows a RAR for its next volume. */
    const uint64_t left = reader->listing.members.count
                              ? reader->listing.end - min_u64(reader->listing.end, input->position)
                              : UINT64_MAX;
    ssize_t got = input_read(input, block);
    if (got > 0 && (uint64_t)got > left) {
        input->position -= (uint64_t)got - left;
        got = (ssize_t)left;
    }
    reader->input_ended = got == 0;
    return got < 0 ? ARCHIVE_FATAL : got;
}

static la_int64_t on_seek(struct archive *archive, void *context, la_int64_t offset, int whence)
{
    const struct reader *reader = context;
    struct input *input = &reader->unpack->input;
    const uint64_t start = reader->listing.start;
    const uint64_t at = (whence == SEEK_SET   ? start
                         : whence == SEEK_CUR ? input->position
                                              : input->size) +
                        (uint64_t)offset;
    if (at >= start && at <= INT64_MAX) {
        input->position = at;
        return (la_int64_t)(at - start);
    }
    archive_set_error(archive, EINVAL, "an offset in the archive is out of range");
    return ARCHIVE_FATAL;
}

/* Not mtree, which would pull in files of the host. */
static int choose_formats(struct reader *reader)
{
    struct archive *archive = reader->archive;
    int result;
    if (reader->disc) {
        archive_read_support_format_iso9660(archive);
        archive_read_set_format_option(archive, "iso9660", "joliet", NULL);
    } else if ((result = sevenzip_list(reader->unpack, &reader->listing)) != UNPACK_OTHER_KIND) {
        TRY(result);
        archive_read_support_format_7zip(archive);
    } else if ((result = rar_list(reader->unpack, &reader->listing)) != UNPACK_OTHER_KIND) {
        TRY(result);
        archive_read_support_format_rar(archive);
        libarchive_support_rar5(archive);
    } else if ((result = cab_examine(reader->unpack, &reader->listing.end)) != UNPACK_OTHER_KIND) {
        TRY(result);
        archive_read_support_format_cab(archive);
    } else {
        archive_read_support_format_tar(archive);
        archive_read_support_format_cpio(archive);
        archive_read_support_format_ar(archive);
        archive_read_support_format_lha(archive);
        archive_read_support_format_xar(archive);
    }
    archive_clear_error(archive);
    return 0;
}

static int read_archive(struct reader *reader)
{
    TRY(choose_formats(reader));
    reader->unpack->input.position = reader->listing.start;
    convert_keep_names(reader->archive);
    if (reader->unpack->input.is_seekable)
        archive_read_set_seek_callback(reader->archive, on_seek);
    if (archive_read_open(reader->archive, reader, NULL, on_read, NULL) == ARCHIVE_OK)
        return read_entries(reader);
    return strstr(complaint(reader), "Unrecognized archive format") ? UNPACK_OTHER_KIND
                                                                    : fail_in_header(reader);
}

int general_read(struct unpack *unpack, const struct disc *disc)
{
    struct reader reader = {
        .contents = {read_chunk}, .unpack = unpack, .disc = disc, .archive = archive_read_new()};
    locale_t locale = convert_locale();
    int result = -ENOMEM;
    if (reader.archive && locale) {
        locale_t previous = uselocale(locale);
        result = read_archive(&reader);
        uselocale(previous);
    }
    archive_read_free(reader.archive);
    listing_free(&reader.listing);
    ARRAY_FREE(&reader.path);
    ARRAY_FREE(&reader.link);
    return result;
}
