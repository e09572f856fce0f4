#include "tests/support/model.h"

#include "format/checksum.h"
#include "tests/support/must.h"

#include <fcntl.h>
#include <sys/xattr.h>

static struct state_file *at(struct state *state, uint64_t inode)
{
    return &state->live.items[inode];
}

static bool is_dir(struct state *state, uint64_t inode)
{
    return S_ISDIR(at(state, inode)->is.mode);
}

/* 0 if there is no such entry. */
static uint64_t lookup(struct state *state, uint64_t dir, const char *name)
{
    const struct state_name *entry = names_find(&at(state, dir)->entries, name);
    return entry ? entry->value : 0;
}

static void touch(struct state_file *file, const struct step *step)
{
    file->is.mtime = file->is.ctime = step->now;
}

static void attach(struct state *state, const struct step *step, uint64_t dir, const char *name,
                   uint64_t inode)
{
    names_add(&at(state, dir)->entries, name, inode);
    touch(at(state, dir), step);
    at(state, inode)->is.ctime = step->now;
    at(state, inode)->is.links++;
    if (is_dir(state, inode)) {
        at(state, inode)->is.links++;
        at(state, inode)->is.parent = dir;
        at(state, dir)->is.links++;
    }
}

static void detach(struct state *state, const struct step *step, uint64_t dir, const char *name)
{
    const uint64_t inode = lookup(state, dir, name);
    names_remove(&at(state, dir)->entries, name);
    touch(at(state, dir), step);
    at(state, inode)->is.ctime = step->now;
    at(state, inode)->is.links--;
    if (is_dir(state, inode)) {
        at(state, inode)->is.links--;
        at(state, inode)->is.parent = 0;
        at(state, dir)->is.links--;
    }
}

static void free_if_unused(struct state_file *file)
{
    if (file->is.links == 0 && file->pins == 0)
        state_file_clear(file);
}

static int create(struct state *state, const struct step *step)
{
    if (lookup(state, step->dir, step->name))
        return -EEXIST;
    if (at(state, step->dir)->is.links == 0)
        return -ENOENT;
    struct state_file *file = tree_file(&state->live, step->inode);
    if (step->inode == 0 || file->is.mode)
        return -EBUSY; /* the volume gave no number, or one that is in use */
    file->is.mode = step->mode;
    file->is.uid = step->tag;
    file->is.gid = step->tag / 3;
    file->is.atime = file->is.mtime = step->now;
    if (S_ISCHR(step->mode) || S_ISBLK(step->mode))
        file->is.device = step->tag;
    if (S_ISLNK(step->mode)) {
        file->is.size = step->size;
        file->is.target = checksum_bytes(step->bytes, step->size);
    }
    attach(state, step, step->dir, step->name, step->inode);
    return 0;
}

static int add_link(struct state *state, const struct step *step)
{
    if (lookup(state, step->dir, step->name))
        return -EEXIST;
    if (is_dir(state, step->inode))
        return -EPERM;
    if (at(state, step->dir)->is.links == 0)
        return -ENOENT;
    attach(state, step, step->dir, step->name, step->inode);
    return 0;
}

static int may_remove(struct state *state, uint64_t inode, bool as_directory)
{
    if (!as_directory)
        return is_dir(state, inode) ? -EISDIR : 0;
    if (!is_dir(state, inode))
        return -ENOTDIR;
    return at(state, inode)->entries.count ? -ENOTEMPTY : 0;
}

static int remove_name(struct state *state, const struct step *step)
{
    const uint64_t inode = lookup(state, step->dir, step->name);
    TRY(inode ? may_remove(state, inode, step->kind == STEP_RMDIR) : -ENOENT);
    detach(state, step, step->dir, step->name);
    free_if_unused(at(state, inode));
    return 0;
}

static bool is_within(struct state *state, uint64_t dir, uint64_t ancestor)
{
    while (dir && dir != ancestor)
        dir = at(state, dir)->is.parent;
    return dir != 0;
}

static int move(struct state *state, const struct step *step)
{
    const uint64_t from = lookup(state, step->dir, step->name);
    const uint64_t to = lookup(state, step->to_dir, step->to_name);
    const bool exchange = step->flags == RENAME_EXCHANGE;
    if (!from || (exchange && !to) || at(state, step->to_dir)->is.links == 0)
        return -ENOENT;
    if (to && step->flags == RENAME_NOREPLACE)
        return -EEXIST;
    if (from == to)
        return 0;
    if (is_within(state, step->to_dir, from) || (exchange && is_within(state, step->dir, to)))
        return -EINVAL;
    if (to && is_within(state, step->dir, to))
        return -ENOTEMPTY;
    if (to && !exchange)
        TRY(may_remove(state, to, is_dir(state, from)));

    detach(state, step, step->dir, step->name);
    if (to)
        detach(state, step, step->to_dir, step->to_name);
    attach(state, step, step->to_dir, step->to_name, from);
    if (exchange)
        attach(state, step, step->dir, step->name, to);
    free_if_unused(at(state, to));
    return 0;
}

static int change_contents(struct state_file *file, const struct step *step)
{
    const uint64_t end = step->offset + step->size;
    if (!S_ISREG(file->is.mode))
        return S_ISDIR(file->is.mode) ? -EISDIR : -EINVAL;
    if (step->kind == STEP_READ)
        return 0;
    if (step->kind == STEP_WRITE || step->kind == STEP_IMPORT) {
        contents_put(file, step->offset, step->bytes, step->size);
        file->is.size = max_u64(file->is.size, end);
    } else if (step->kind == STEP_TRUNCATE) {
        contents_zero(file, step->offset, UINT64_MAX);
        file->is.size = step->offset;
    } else {
        if (step->flags & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
            contents_zero(file, step->offset, end);
        if (!(step->flags & FALLOC_FL_KEEP_SIZE))
            file->is.size = max_u64(file->is.size, end);
    }
    if (step->kind != STEP_IMPORT && (step->kind != STEP_WRITE || !step->flags))
        touch(file, step);
    return 0;
}

static int copy_contents(struct state *state, const struct step *step)
{
    static uint8_t bytes[MAX_STEP_BYTES];
    const state_tree *tree =
        step->name[0] ? &model_snapshot(state, step->name)->tree : &state->live;
    struct step write = *step;
    write.kind = STEP_WRITE;
    write.bytes = bytes;
    contents_get(&tree->items[step->from], step->from_offset, bytes, step->size);
    return step->size ? change_contents(at(state, step->inode), &write) : 0;
}

static int set_attributes(struct state_file *file, const struct step *step)
{
    file->is.mode = (file->is.mode & S_IFMT) | step->mode;
    file->is.uid = file->is.gid = step->tag;
    file->is.atime = file->is.mtime = step_time(step);
    file->is.ctime = step->now;
    return 0;
}

static int change_xattr(struct state_file *file, const struct step *step)
{
    const bool present = names_find(&file->xattrs, step->name);
    if (present && step->flags == XATTR_CREATE)
        return -EEXIST;
    if (!present && (step->flags == XATTR_REPLACE || step->kind == STEP_REMOVEXATTR))
        return -ENODATA;
    if (present)
        names_remove(&file->xattrs, step->name);
    if (step->kind == STEP_SETXATTR)
        names_add(&file->xattrs, step->name, checksum_bytes(step->bytes, step->size));
    file->is.ctime = step->now;
    return 0;
}

static int release(struct state_file *file)
{
    file->pins = 0;
    free_if_unused(file);
    return 0;
}

void model_unpin_all(struct state *state)
{
    for (size_t inode = 0; inode < state->live.count; inode++)
        release(at(state, inode));
}

struct state_snapshot *model_snapshot(const struct state *state, const char *name)
{
    for (size_t i = 0; i < state->snapshots.count; i++)
        if (strcmp(state->snapshots.items[i].name, name) == 0)
            return &state->snapshots.items[i];
    return NULL;
}

static int take_snapshot(struct state *state, const char *name)
{
    if (model_snapshot(state, name))
        return -EEXIST;
    MUST(ARRAY_RESERVE(&state->snapshots, 1));
    struct state_snapshot *snapshot = &state->snapshots.items[state->snapshots.count++];
    snprintf(snapshot->name, sizeof snapshot->name, "%s", name);
    snapshot->tree = tree_copy(&state->live);
    snapshot->digest = tree_digest(&snapshot->tree);
    return 0;
}

static int delete_snapshot(struct state *state, struct state_snapshot *snapshot)
{
    if (!snapshot)
        return -ENOENT;
    const size_t later = --state->snapshots.count - (size_t)(snapshot - state->snapshots.items);
    tree_free(&snapshot->tree);
    memmove(snapshot, snapshot + 1, later * sizeof *snapshot);
    return 0;
}

static int roll_back(struct state *state, struct state_snapshot *snapshot)
{
    if (!snapshot)
        return -ENOENT;
    while (snapshot != &state->snapshots.items[state->snapshots.count - 1])
        delete_snapshot(state, snapshot + 1);
    tree_free(&state->live);
    state->live = tree_copy(&snapshot->tree);
    return 0;
}

int model_apply(struct state *state, const struct step *step)
{
    if ((step->dir && !is_dir(state, step->dir)) || (step->to_dir && !is_dir(state, step->to_dir)))
        return -ENOTDIR;
    switch (step->kind) {
    case STEP_CREATE:
        return create(state, step);
    case STEP_LINK:
        return add_link(state, step);
    case STEP_UNLINK:
    case STEP_RMDIR:
        return remove_name(state, step);
    case STEP_RENAME:
        return move(state, step);
    case STEP_WRITE:
    case STEP_READ:
    case STEP_TRUNCATE:
    case STEP_ALLOCATE:
    case STEP_IMPORT:
        return change_contents(at(state, step->inode), step);
    case STEP_SHARE:
        return copy_contents(state, step);
    case STEP_SETATTR:
        return set_attributes(at(state, step->inode), step);
    case STEP_SETXATTR:
    case STEP_REMOVEXATTR:
        return change_xattr(at(state, step->inode), step);
    case STEP_PIN:
        at(state, step->inode)->pins++;
        return 0;
    case STEP_UNPIN:
        return release(at(state, step->inode));
    case STEP_ROLLBACK:
        return roll_back(state, model_snapshot(state, step->name));
    case STEP_SNAPSHOT:
        return take_snapshot(state, step->name);
    case STEP_DELETE_SNAPSHOT:
        return delete_snapshot(state, model_snapshot(state, step->name));
    default:
        return 0;
    }
}
