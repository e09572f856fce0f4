#include "archive/sinks/archive.h"

#include "archive/convert.h"
#include "archive/sinks/output.h"
#include "archive/sinks/pax.h"
#include "base/quote.h"
#include "compat/libarchive.h"
#include "names/path.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* A zip gets holes as zeros, up to this much in a file. */
#define MAX_FILLED_BYTES (16 * GIB)

/* Holes pass through libarchive from a mapping of this size, which tar does not even read. */
#define ZEROS_BYTES (256 * MIB)

enum format {
    FORMAT_TAR,
    FORMAT_ZIP,
    FORMAT_CPIO
};

static const struct kind {
    const char *suffix;
    enum format format;
    int filter;
} kinds[] = {
    {".tar", FORMAT_TAR, ARCHIVE_FILTER_NONE},       {".tar.gz", FORMAT_TAR, ARCHIVE_FILTER_GZIP},
    {".tgz", FORMAT_TAR, ARCHIVE_FILTER_GZIP},       {".tar.bz2", FORMAT_TAR, ARCHIVE_FILTER_BZIP2},
    {".tbz2", FORMAT_TAR, ARCHIVE_FILTER_BZIP2},     {".tar.xz", FORMAT_TAR, ARCHIVE_FILTER_XZ},
    {".txz", FORMAT_TAR, ARCHIVE_FILTER_XZ},         {".tar.zst", FORMAT_TAR, ARCHIVE_FILTER_ZSTD},
    {".tzst", FORMAT_TAR, ARCHIVE_FILTER_ZSTD},      {".tar.lz4", FORMAT_TAR, ARCHIVE_FILTER_LZ4},
    {".zip", FORMAT_ZIP, ARCHIVE_FILTER_NONE},       {".cpio", FORMAT_CPIO, ARCHIVE_FILTER_NONE},
    {".cpio.gz", FORMAT_CPIO, ARCHIVE_FILTER_GZIP},  {".cpio.xz", FORMAT_CPIO, ARCHIVE_FILTER_XZ},
    {".cpio.zst", FORMAT_CPIO, ARCHIVE_FILTER_ZSTD},
};

struct writer {
    struct sink sink;
    struct job *job;
    enum format format;
    struct archive *archive;
    struct archive_entry *header;
    locale_t locale;
    struct output output;
    bool doubles_xattrs, abandoned;
    const struct entry *mending; /* whose header is being written, if that needs mending */
    xattr_list xattrs;           /* those of the current entry that fit */
    path_buffer path;
    void *zeros;
    uint8_t chunk[CHUNK_BYTES];
};

static bool has_suffix(const char *path, const char *suffix)
{
    size_t length = strlen(path);
    return length > strlen(suffix) && strcasecmp(path + length - strlen(suffix), suffix) == 0;
}

static const struct kind *kind_of(const char *path)
{
    for (const struct kind *kind = kinds; kind < kinds + COUNT_OF(kinds); kind++)
        if (has_suffix(path, kind->suffix))
            return kind;
    return strcmp(path, "-") == 0 ? &kinds[0] : NULL;
}

bool sink_is_archive(const char *path)
{
    /* Whoever gives one of these for something new does not expect a directory. */
    static const char *const others[] = {".7z",  ".bz2", ".gz",  ".iso", ".lz",  ".lz4", ".lzma",
                                         ".lzo", ".rar", ".tbz", ".xz",  ".zst", ".zstd"};
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (has_suffix(path, others[i]) && access(path, F_OK) != 0)
            return true;
    return kind_of(path) != NULL;
}

static const char *complaint(struct writer *writer)
{
    const char *text = archive_error_string(writer->archive);
    return text ? text : "cannot write the archive";
}

static int fail(struct writer *writer)
{
    return JOB_STOP(writer->job, -EIO, "%s: %s", writer->output.name, complaint(writer));
}

static int leave_out(struct writer *writer, const struct entry *entry, const char *cause)
{
    job_fault(writer->job, entry->path, NULL, cause);
    return SINK_LEFT_OUT;
}

/* Only under "./" does GNU tar put off setting the top directory's time and mode. */
static int set_path(struct writer *writer, const char *path,
                    void (*set)(struct archive_entry *, const char *))
{
    TRY(path_append(&writer->path, 1, path, strlen(path)));
    writer->path.items[0] = '.';
    set(writer->header, writer->format == FORMAT_TAR ? writer->path.items : path[0] ? path : ".");
    return 0;
}

/* libarchive would let such a time wrap around. */
static struct timespec fit_32_bits(struct timespec time)
{
    time.tv_sec = time.tv_sec < 0 ? 0 : (time_t)min_u64((uint64_t)time.tv_sec, UINT32_MAX);
    return time;
}

static int describe(struct writer *writer, const struct entry *entry)
{
    struct archive_entry *header = archive_entry_clear(writer->header);
    const bool is_tar = writer->format == FORMAT_TAR;
    TRY(set_path(writer, entry->path, archive_entry_copy_pathname));
    if (entry->link)
        TRY(set_path(writer, entry->link, archive_entry_copy_hardlink));
    if (entry->target)
        archive_entry_copy_symlink(header, entry->target);
    archive_entry_set_mode(header, is_tar ? entry->mode : convert_mode_without_acl(entry));
    archive_entry_set_uid(header, entry->uid);
    archive_entry_set_gid(header, entry->gid);
    archive_entry_set_rdev(header, entry->device);
    archive_entry_set_ino64(header, (uint32_t)entry->inode);
    archive_entry_set_nlink(header, S_ISLNK(entry->mode) ? 1 : (unsigned)entry->links);
    archive_entry_set_size(header, entry->contents ? (la_int64_t)entry->size : 0);
    struct timespec mtime = (is_tar ? convert_time_to_pax : fit_32_bits)(entry->times[1]);
    archive_entry_set_mtime(header, mtime.tv_sec, mtime.tv_nsec);
    return is_tar ? convert_xattrs_to(header, &entry->xattrs) : 0;
}

struct data_map {
    struct archive_entry *header; /* NULL unless the file is sparse */
    uint64_t bytes;
};

static int map_run(void *context, uint64_t offset, const uint8_t *bytes, size_t size)
{
    (void)bytes;
    struct data_map *map = context;
    if (map->header)
        archive_entry_sparse_add_entry(map->header, (la_int64_t)offset, (la_int64_t)size);
    map->bytes += size;
    return 0;
}

/* Reads all of a file and maps its holes: once the header is out, it is too late to find damage.
 * A file of one chunk is then in the buffer. */
static int survey(struct writer *writer, const struct entry *entry, uint64_t *data_bytes)
{
    struct data_map map = {.header = entry->sparse ? writer->header : NULL};
    TRY(entry_each_run(entry, writer->chunk, map_run, &map));
    if (entry->sparse && map.bytes == 0)
        archive_entry_sparse_add_entry(writer->header, (la_int64_t)entry->size, 0);
    *data_bytes = map.bytes;
    return 0;
}

static int write_bytes(struct writer *writer, const void *data, size_t size)
{
    const bool taken = archive_write_data(writer->archive, data, size) == (la_ssize_t)size;
    return taken && !writer->abandoned ? 0 : fail(writer);
}

static int write_zeros(struct writer *writer, uint64_t size)
{
    for (uint64_t step; size > 0; size -= step)
        TRY(write_bytes(writer, writer->zeros, step = min_u64(size, ZEROS_BYTES)));
    return 0;
}

static int write_contents(struct writer *writer, const struct entry *entry)
{
    uint64_t written = 0;
    for (uint64_t offset = 0; offset < entry->size; offset += CHUNK_BYTES) {
        size_t size = entry->size;
        int err = entry->sparse || entry->size > CHUNK_BYTES
                      ? entry->contents->read(entry->contents, writer->chunk, &offset, &size)
                      : 0;
        if (err)
            return JOB_STOP(writer->job, err, "%s: %s", entry->path, error_text(err));
        if (size == 0)
            break;
        TRY(write_zeros(writer, offset - written));
        TRY(write_bytes(writer, writer->chunk, size));
        written = offset + size;
        TRY(job_advance(writer->job, 0, size));
    }
    /* tar needs no more of a final hole than a byte, which makes libarchive write the map. */
    uint64_t rest = entry->size - written;
    return write_zeros(writer, writer->format == FORMAT_TAR ? min_u64(rest, 1) : rest);
}

static int write_header(struct writer *writer, const struct entry *entry)
{
    /* libarchive marks a zip entry's name as UTF-8 if the locale is. */
    bool raw = writer->format == FORMAT_ZIP && !quote_is_utf8(entry->path, strlen(entry->path));
    locale_t previous = uselocale(raw ? (locale_t)0 : writer->locale);
    writer->mending = writer->format == FORMAT_TAR && libarchive_needs_pax_mended() ? entry : NULL;
    int result = archive_write_header(writer->archive, writer->header);
    writer->mending = NULL;
    uselocale(previous);
    /* The warning for a name that is not UTF-8 only says that it is written as it is. */
    if (result == ARCHIVE_WARN && !strstr(complaint(writer), "Can't translate"))
        job_fault(writer->job, entry->path, NULL, complaint(writer));
    if (result == ARCHIVE_FAILED)
        return leave_out(writer, entry, complaint(writer));
    return result == ARCHIVE_FATAL || writer->abandoned ? fail(writer) : 0;
}

static int put(struct sink *sink, const struct entry *entry)
{
    struct writer *writer = (struct writer *)sink;
    if (writer->format == FORMAT_ZIP && !entry->path[0])
        return 0;
    if (writer->format == FORMAT_ZIP && strlen(entry->path) >= UINT16_MAX)
        return leave_out(writer, entry, "the path is too long for zip");
    if (writer->format == FORMAT_CPIO && entry->link && S_ISLNK(entry->mode))
        return SINK_LEFT_OUT; /* each name needs the target */
    if (writer->format != FORMAT_CPIO && S_ISSOCK(entry->mode)) {
        job_note(writer->job, entry->path, "a socket is left out of archives");
        return SINK_LEFT_OUT;
    }
    if (writer->format == FORMAT_ZIP && !S_ISREG(entry->mode) && !S_ISDIR(entry->mode) &&
        !S_ISLNK(entry->mode))
        return leave_out(writer, entry, "zip cannot hold devices or FIFOs; export to tar instead");
    if (writer->format == FORMAT_CPIO && entry->size > UINT32_MAX)
        return leave_out(writer, entry, "too large for cpio; export it to tar instead");
    struct entry fitted = *entry;
    if (writer->format == FORMAT_TAR)
        TRY(pax_fit(writer->job, &fitted, writer->doubles_xattrs, &writer->xattrs));
    TRY(describe(writer, &fitted));
    uint64_t data_bytes = entry->size;
    int err = entry->contents ? survey(writer, entry, &data_bytes) : 0;
    if (err)
        return leave_out(writer, entry, error_text(err));
    if (writer->format == FORMAT_ZIP && entry->size - data_bytes > MAX_FILLED_BYTES)
        return leave_out(writer, entry, "has over 16 GiB of holes; export it to tar instead");
    TRY(write_header(writer, entry));
    if (entry->contents)
        TRY(write_contents(writer, entry));
    TRY(job_advance(writer->job, 1, 0));
    return archive_write_finish_entry(writer->archive) == ARCHIVE_OK ? 0 : fail(writer);
}

static int write_mended(struct writer *writer, const void *bytes, size_t size)
{
    char *copy = malloc(size + 1);
    if (!copy)
        return JOB_STOP(writer->job, -ENOMEM, "%s", error_text(-ENOMEM));
    libarchive_mend_pax(memcpy(copy, bytes, size), size, writer->mending->sparse);
    int err = output_write(&writer->output, copy, size);
    free(copy);
    return err;
}

static la_ssize_t on_write(struct archive *archive, void *context, const void *bytes, size_t size)
{
    (void)archive;
    struct writer *writer = context;
    /* libarchive would pad and end the archive, which must not look complete after a failure. */
    if (!writer->abandoned)
        writer->abandoned = (writer->mending ? write_mended(writer, bytes, size)
                                             : output_write(&writer->output, bytes, size)) != 0;
    /* Its zip writer frees the compressor only if it can end the entry, so it is not told. */
    return writer->abandoned && writer->format != FORMAT_ZIP ? ARCHIVE_FATAL : (la_ssize_t)size;
}

static int close_writer(struct sink *sink, int err)
{
    struct writer *writer = (struct writer *)sink;
    if (!err && (archive_write_close(writer->archive) != ARCHIVE_OK || writer->abandoned))
        err = fail(writer);
    writer->abandoned = true;
    archive_write_free(writer->archive);
    err = output_close(&writer->output, err);
    archive_entry_free(writer->header);
    if (writer->zeros != MAP_FAILED)
        munmap(writer->zeros, ZEROS_BYTES);
    ARRAY_FREE(&writer->path);
    ARRAY_FREE(&writer->xattrs);
    free(writer);
    return err;
}

static int open_archive(struct writer *writer)
{
    static const int codes[] = {[FORMAT_TAR] = ARCHIVE_FORMAT_TAR_PAX_INTERCHANGE,
                                [FORMAT_ZIP] = ARCHIVE_FORMAT_ZIP,
                                [FORMAT_CPIO] = ARCHIVE_FORMAT_CPIO_SVR4_NOCRC};
    struct archive *archive = writer->archive;
    if (archive_write_set_format(archive, codes[writer->format]) != ARCHIVE_OK)
        return fail(writer);
    writer->doubles_xattrs = writer->format == FORMAT_TAR && !libarchive_write_gnu_xattrs(archive);
    archive_write_set_bytes_per_block(archive, 0);
    archive_write_set_bytes_in_last_block(archive, 1);
    return archive_write_open(archive, writer, NULL, on_write, NULL) == ARCHIVE_OK ? 0
                                                                                   : fail(writer);
}

int sink_to_archive(struct job *job, const char *path, struct sink **sink)
{
    const struct kind *kind = kind_of(path);
    if (!kind)
        return JOB_STOP(job, -EINVAL,
                        "%s: cannot write that kind of archive; --help lists the suffixes, and a "
                        "final '/' makes a directory",
                        path);
    struct writer *writer = calloc(1, sizeof *writer);
    if (!writer)
        return -ENOMEM;
    writer->sink =
        (struct sink){.put = put, .close = close_writer, .lacks_links = kind->format == FORMAT_ZIP};
    writer->job = job;
    writer->format = kind->format;
    writer->archive = archive_write_new();
    writer->header = archive_entry_new();
    writer->locale = convert_locale();
    writer->zeros = mmap(NULL, ZEROS_BYTES, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    int err = writer->archive && writer->header && writer->locale && writer->zeros != MAP_FAILED
                  ? output_open(&writer->output, job, path, kind->filter)
                  : -ENOMEM;
    if (!err)
        err = open_archive(writer);
    if (err)
        return close_writer(&writer->sink, err);
    *sink = &writer->sink;
    return 0;
}
