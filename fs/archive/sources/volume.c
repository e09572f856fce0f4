#include "archive/sources/volume.h"

#include "archive/sources/links.h"
#include "attr/xattr.h"
#include "data/file.h"
#include "names/walk.h"

#include <linux/limits.h>
#include <unistd.h>

struct reader {
    struct contents contents;
    struct job *job;
    struct sink *sink;
    struct volume *volume;
    struct links links;
    inode_id inode; /* of the current entry */
    char target[MAX_SYMLINK + 1];
};

static int read_chunk(struct contents *contents, uint8_t *chunk, uint64_t *offset, size_t *size)
{
    const struct reader *reader = (struct reader *)contents;
    uint64_t data;
    *size = 0;
    int err = file_seek(reader->volume, reader->inode, *offset, SEEK_DATA, &data);
    if (err)
        return err == -ENXIO ? 0 : err;
    *offset = round_down(data, CHUNK_BYTES);
    return file_read(reader->volume, reader->inode, *offset, chunk, CHUNK_BYTES, size);
}

static int get_xattr(void *context, const char *name, void *value, size_t *size)
{
    const struct reader *reader = context;
    int err = xattr_get(reader->volume, reader->inode, name, value, MAX_XATTR_VALUE, size);
    return err == -ENODATA || err == -ERANGE ? ERR_STRUCTURE : err;
}

static int load_xattrs(struct reader *reader, xattr_list *xattrs)
{
    char names[XATTR_LIST_MAX];
    size_t length;
    int err = xattr_list_names(reader->volume, reader->inode, true, names, sizeof names, &length);
    if (err)
        return err == -ERANGE ? ERR_STRUCTURE : err;
    return xattrs_collect(xattrs, names, length, get_xattr, reader);
}

static int load_body(struct reader *reader, struct entry *entry)
{
    if (S_ISLNK(entry->mode)) {
        entry->target = reader->target;
        return file_readlink(reader->volume, reader->inode, reader->target);
    }
    uint64_t hole = 0;
    if (entry->size > 0)
        TRY(file_seek(reader->volume, reader->inode, 0, SEEK_HOLE, &hole));
    entry->sparse = hole < entry->size;
    entry->contents = S_ISREG(entry->mode) ? &reader->contents : NULL;
    return 0;
}

static int complain(struct reader *reader, const char *path, const char *what, int err)
{
    if (!reader->job->skips_damage || !error_is_damage(err))
        return JOB_STOP(reader->job, err, "%s: %s", path, error_text(err));
    job_fault(reader->job, path, what, error_text(err));
    return 0;
}

static int give_whole(struct reader *reader, struct entry *entry, const struct attr *attr)
{
    int err = load_body(reader, entry);
    if (err) {
        TRY(complain(reader, entry->path, NULL, err));
        return SINK_LEFT_OUT;
    }
    if (attr->has_xattrs && (err = load_xattrs(reader, &entry->xattrs)) != 0) {
        /* With an ACL lost, the group bits could grant what only the mask allowed. */
        entry->mode &= ~(mode_t)S_IRWXG;
        TRY(complain(reader, entry->path, "cannot read its extended attributes", err));
    }
    TRY(reader->sink->put(reader->sink, entry));
    return links_remember(&reader->links, &attr->stat, entry->path);
}

static int give(struct reader *reader, const char *path, const struct attr *attr)
{
    struct entry entry = entry_from_stat(path, &attr->stat);
    reader->inode = attr->stat.st_ino;
    entry.link = reader->sink->lacks_links ? NULL : links_find(&reader->links, &attr->stat);
    int result = entry.link ? reader->sink->put(reader->sink, &entry) : SINK_LEFT_OUT;
    if (result != SINK_LEFT_OUT)
        return result;
    /* A name that the sink could not link gets a copy, which later names are linked to. */
    entry.link = NULL;
    result = give_whole(reader, &entry, attr);
    ARRAY_FREE(&entry.xattrs);
    return result;
}

static int leave(struct reader *reader, const char *path, const struct attr *attr)
{
    if (!reader->sink->leave)
        return 0;
    struct entry entry = entry_from_stat(path, &attr->stat);
    reader->inode = attr->stat.st_ino;
    int err = attr->has_xattrs ? load_xattrs(reader, &entry.xattrs) : 0;
    if (error_is_damage(err)) /* reported on the way in */
        entry.mode &= ~(mode_t)S_IRWXG;
    if (!err || error_is_damage(err))
        err = reader->sink->leave(reader->sink, &entry);
    ARRAY_FREE(&entry.xattrs);
    return err;
}

static int visit(void *context, const struct walk_entry *entry)
{
    const char *path = entry->path + (entry->path_length > 0);
    if (entry->event == WALK_ERROR)
        return complain(context, path, NULL, entry->error);
    if (entry->event == WALK_LEAVE)
        return leave(context, path, &entry->attr);
    int result = give(context, path, &entry->attr);
    return result == SINK_LEFT_OUT ? WALK_SKIP : result;
}

int source_volume(struct job *job, struct volume *volume, const struct attr *top, const char *name,
                  struct sink *sink)
{
    struct reader reader = {.contents = {read_chunk}, .job = job, .sink = sink, .volume = volume};
    bool is_tree = S_ISDIR(top->stat.st_mode);
    int result = give(&reader, is_tree ? "" : name, top);
    if (result == 0 && is_tree)
        result = walk_tree(volume, top->stat.st_ino, visit, &reader);
    if (result == 0 && is_tree)
        result = leave(&reader, "", top);
    links_free(&reader.links);
    return result == SINK_LEFT_OUT ? 0 : result;
}
