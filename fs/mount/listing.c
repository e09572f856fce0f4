/* readdir. An entry's offset is its key; "." and ".." have 1 and 2, below every key. */
#include "mount/callbacks.h"

#include "mount/foresight.h"
#include "mount/loop.h"
#include "mount/reply.h"
#include "mount/snapdir.h"
#include "volume/volume.h"

#define BUFFER_FULL 1

struct listing {
    fuse_req_t request;
    char *buffer;
    size_t capacity, used;
    bool plus, with_attrs;
    unsigned count;
};

static int add_entry(void *context, const struct listed *listed)
{
    struct listing *listing = context;
    /* Without an id the kernel takes just the name, number and type. */
    struct fuse_entry_param entry = {.attr = {.st_ino = listed->id, .st_mode = listed->type}};
    if (listed->attr)
        reply_describe(daemon_of(listing->request), listed->attr, &entry);
    char *at = listing->buffer + listing->used;
    size_t room = listing->capacity - listing->used;
    size_t size = listing->plus ? fuse_add_direntry_plus(listing->request, at, room, listed->name,
                                                         &entry, (off_t)listed->key)
                                : fuse_add_direntry(listing->request, at, room, listed->name,
                                                    &entry.attr, (off_t)listed->key);
    if (size > room)
        return BUFFER_FULL;
    listing->used += size;
    listing->count++;
    if (listed->attr)
        volume_pin(volume_of(listing->request), listed->id);
    return 0;
}

static int fill(struct listing *listing, inode_id dir, uint64_t after)
{
    struct volume *volume = volume_of(listing->request);
    if (after < 1)
        TRY(add_entry(listing,
                      &(struct listed){.name = ".", .key = 1, .id = dir, .type = S_IFDIR}));
    if (after < 2) {
        inode_id parent;
        TRY(snapdir_parent(volume, dir, &parent));
        TRY(add_entry(listing,
                      &(struct listed){.name = "..", .key = 2, .id = parent, .type = S_IFDIR}));
    }
    return snapdir_list(volume, dir, after, listing->with_attrs, add_entry, listing);
}

static void list(fuse_req_t request, fuse_ino_t dir, size_t size, off_t offset, bool plus)
{
    /* In a large directory each entry's inode is in a block of its own. A short first reply keeps
     * the wait for it short, and some callers want no more. */
    const bool first = offset == 0;
    const pid_t caller = fuse_req_ctx(request)->pid;
    struct listing listing = {.request = request,
                              .buffer = loop_reply_buffer(),
                              .capacity = min_u64(size, first ? PAGE_BYTES : MAX_TRANSFER),
                              .plus = plus,
                              .with_attrs = plus && (first || foresight_wants_attrs(caller))};
    int err = fill(&listing, dir, (uint64_t)offset);
    if (!first && listing.count > 0)
        foresight_note_listing(caller, dir, listing.count, listing.with_attrs);
    /* After an error the entries so far still go out, and the next request meets it again. */
    if (err < 0 && listing.used == 0)
        reply_status(request, dir, err);
    else
        fuse_reply_buf(request, listing.buffer, listing.used);
}

static void on_readdir(fuse_req_t request, fuse_ino_t dir, size_t size, off_t offset,
                       struct fuse_file_info *file)
{
    (void)file;
    list(request, dir, size, offset, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t dir, size_t size, off_t offset,
                           struct fuse_file_info *file)
{
    (void)file;
    list(request, dir, size, offset, true);
}

void callbacks_add_listing(struct fuse_lowlevel_ops *ops)
{
    ops->readdir = on_readdir;
    ops->readdirplus = on_readdirplus;
}
