/* Reads everything in every way that the programs do. What checks clean reads without an error. */
#include "tests/fuzz/hostile.h"

#include "archive/sources/volume.h"
#include "attr/xattr.h"
#include "data/file.h"
#include "history/diff.h"
#include "history/snapshot.h"
#include "names/namespace.h"
#include "names/path.h"
#include "names/readahead.h"
#include "names/walk.h"
#include "volume/compact.h"
#include "volume/volume.h"

#include <unistd.h>

struct reader {
    struct sink sink;
    struct volume *volume;
    inode_id root;
    size_t errors;
};

static uint8_t chunk[CHUNK_BYTES];

static int read_data(struct volume *volume, inode_id file)
{
    for (uint64_t at = 0;; at += sizeof chunk - 100) {
        uint64_t hole;
        size_t done;
        int err = file_seek(volume, file, at, SEEK_DATA, &at);
        if (err)
            return err == -ENXIO ? 0 : err;
        TRY(file_seek(volume, file, at, SEEK_HOLE, &hole));
        TRY(file_read(volume, file, at, chunk, sizeof chunk, &done));
        readahead_next_file(volume, file);
    }
}

static int read_node(struct reader *reader, const struct walk_entry *entry)
{
    struct volume *volume = reader->volume;
    const struct stat *stat = &entry->attr.stat;
    struct attr found;
    inode_id parent;
    REQUIRE(verify_name(entry->name, strlen(entry->name)));
    TRY(path_resolve(volume, reader->root, entry->path, false, &found));
    path_resolve(volume, reader->root, entry->path, true, &found);

    path_buffer path = {0};
    int err = path_of(volume, stat->st_ino, &path);
    ARRAY_FREE(&path);
    TRY(err == -EMLINK ? 0 : err);
    if (S_ISDIR(stat->st_mode))
        return namespace_parent(volume, stat->st_ino, &parent);
    return S_ISREG(stat->st_mode) ? read_data(volume, stat->st_ino) : 0;
}

static int on_entry(void *context, const struct walk_entry *entry)
{
    struct reader *reader = context;
    reader->errors +=
        entry->event == WALK_ERROR || (entry->event == WALK_ENTRY && read_node(reader, entry) != 0);
    return 0;
}

static int on_change(void *context, enum change change, const char *path)
{
    (void)context, (void)change;
    REQUIRE(path[0] == '/');
    return 0;
}

/* No exported path may leave its destination. */
static int take_entry(struct sink *sink, const struct entry *entry)
{
    (void)sink;
    char *copy = strdup(entry->path);
    REQUIRE(copy && entry_clean_path(copy) == 0 && strcmp(copy, entry->path) == 0);
    free(copy);
    size_t size = entry->contents != NULL;
    for (uint64_t at = 0; size > 0; at += CHUNK_BYTES)
        if (entry->contents->read(entry->contents, chunk, &at, &size) != 0)
            return SINK_LEFT_OUT;
    return 0;
}

static void read_tree(struct reader *reader, uint32_t snapshot)
{
    struct job job = {.error = &(struct error){""}};
    struct attr top;
    reader->root = inode_id_in(snapshot, ROOT_INODE);
    reader->errors += walk_tree(reader->volume, reader->root, on_entry, reader) != 0;
    reader->errors += diff_trees(reader->volume, snapshot, 0, on_change, NULL) != 0;
    reader->errors += attr_get(reader->volume, reader->root, &top) != 0 ||
                      source_volume(&job, reader->volume, &top, "top", &reader->sink) != 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct memdev *disk = hostile_image(data, size), *compacted = memdev_new();
    struct reader reader = {.sink.put = take_entry, .volume = hostile_open(disk, STORE_READ)};
    if (reader.volume) {
        read_tree(&reader, 0);
        const size_t live_errors = reader.errors;
        for (struct snapshot_info info = {0}; snapshot_next(reader.volume, info.id, &info) == 0;) {
            snapshot_measure(reader.volume, &info);
            read_tree(&reader, info.id);
        }
        /* Setting it up takes longer than all the rest. */
        const int err =
            size % 4 ? -ECANCELED
                     : compact_volume(reader.volume, &compacted->device, (struct observer){0});
        volume_abandon(reader.volume);
        /* The checker reads a shared block once, so a snapshot's forged pointer to it can pass. */
        if (hostile_is_sound(disk))
            REQUIRE(live_errors == 0 && (err || reader.errors > 0 || checks_clean(compacted)));
    }
    REQUIRE(disk->written_bytes == 0);
    memdev_free(compacted);
    memdev_free(disk);
    return 0;
}
