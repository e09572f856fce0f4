#include "history/relink.h"

#include "inode/table.h"
#include "store/unit_set.h"

#define INODES_PER_OPERATION 1024U

enum note_kind {
    NOTE_ADDED,
    NOTE_REMOVED,
    NOTE_GONE,
    NOTE_NEW
};

int relink_note_entry(struct relink *relink, uint32_t directory, struct dirent_place entry,
                      int step)
{
    return ARRAY_PUSH(&relink->notes, (struct relink_note){entry.inode, directory, entry.key, step,
                                                           (uint8_t)(entry.type >> 12),
                                                           step > 0 ? NOTE_ADDED : NOTE_REMOVED});
}

int relink_note_gone(struct relink *relink, const struct inode *inode)
{
    const uint32_t links = get32(inode->disk.links);
    const uint32_t names = S_ISDIR(inode_mode(inode)) ? links > 0 : links;
    return ARRAY_PUSH(&relink->notes,
                      (struct relink_note){inode->number, get32(inode->disk.parent),
                                           get64(inode->disk.name_key), (int32_t)names,
                                           (uint8_t)(inode_mode(inode) >> 12), NOTE_GONE});
}

int relink_note_new(struct relink *relink, uint32_t number)
{
    return ARRAY_PUSH(&relink->notes, (struct relink_note){.inode = number, .kind = NOTE_NEW});
}

struct pass {
    struct relink *relink;
    struct store *store;
    struct error *error;
    size_t next;               /* note */
    ARRAY(uint32_t) moved;     /* directories, new ones included */
    struct unit_set reachable; /* as a set of numbers */
};

static int refuse(const struct pass *pass, uint32_t number, const char *cause)
{
    return ERROR_SET(pass->error, -EPROTO, "inode %u %s", number, cause);
}

/* What the notes about one inode come to. */
struct sum {
    int64_t names, former_names; /* the latter are of what had its number before */
    bool is_new, is_misnamed;
};

static struct sum add_up(struct pass *pass, struct inode *inode)
{
    struct sum sum = {0};
    const struct relink_note *notes = pass->relink->notes.items;
    for (; pass->next < pass->relink->notes.count && notes[pass->next].inode == inode->number;
         pass->next++) {
        const struct relink_note *note = &notes[pass->next];
        sum.is_new |= note->kind == NOTE_NEW;
        if (note->type != inode_mode(inode) >> 12) {
            sum.former_names += note->names;
            sum.is_misnamed |= note->kind == NOTE_ADDED;
            continue;
        }
        sum.names += note->names;
        inode->disk.parent = put32(get32(inode->disk.parent) ^ note->parent);
        inode->disk.name_key = put64(get64(inode->disk.name_key) ^ note->key);
    }
    return sum;
}

static int settle_next(struct pass *pass)
{
    const uint32_t number = pass->relink->notes.items[pass->next].inode;
    struct inode inode = {.number = number};
    const int err = table_read(pass->store, &pass->store->roots.live, number, &inode);
    TRY(err == -ENOENT ? 0 : err);
    const struct sum sum = add_up(pass, &inode);
    if (sum.is_misnamed || sum.former_names != 0 ||
        (!err && !sum.is_new && get32(inode.disk.links) == 0))
        return refuse(pass, number, "has a name, but is missing or of another type");
    if (err)
        return 0;

    int64_t links = get32(inode.disk.links) + sum.names;
    if (S_ISDIR(inode_mode(&inode))) {
        if (sum.names != sum.is_new)
            return refuse(pass, number, "is a directory with no name, or with several");
        links += sum.names; /* for its "." */
        TRY(ARRAY_PUSH(&pass->moved, number));
    }
    if (links <= 0 || links > INT32_MAX)
        return refuse(pass, number, links > 0 ? "has too many names" : "has no name");
    inode.disk.links = put32((uint32_t)links);
    return table_write(pass->store, &inode);
}

static int settle_some(struct pass *pass)
{
    for (unsigned i = 0; i < INODES_PER_OPERATION && pass->next < pass->relink->notes.count; i++)
        TRY(settle_next(pass));
    return 0;
}

static int climb(struct store *store, uint32_t *number)
{
    struct inode inode;
    struct query query = {.store = store};
    while (query_attempt(&query))
        query.result = table_read(store, &store_roots(store)->live, *number, &inode);
    TRY(query.result == -ENOENT ? ERR_STRUCTURE : query.result);
    *number = get32(inode.disk.parent);
    return 0;
}

/* Each directory has a parent by now, so the root fails to lead to one only if it lies on a loop or
 * below one. A loop has a directory that moved. */
static int check_reachable(struct pass *pass, uint32_t start)
{
    uint32_t mark = start;
    for (uint64_t number = start, steps = 1; !unit_set_has_any(&pass->reachable, number, 1);
         steps++) {
        uint32_t parent = (uint32_t)number;
        TRY(climb(pass->store, &parent));
        if (parent == mark)
            return refuse(pass, mark, "is a directory that lies within itself");
        if ((steps & (steps - 1)) == 0)
            mark = parent;
        number = parent;
    }
    for (uint32_t number = start; !unit_set_has_any(&pass->reachable, number, 1);) {
        TRY(unit_set_add(&pass->reachable, number, 1));
        TRY(climb(pass->store, &number));
    }
    return 0;
}

static int by_inode(const void *a, const void *b)
{
    return compare_u64(((const struct relink_note *)a)->inode,
                       ((const struct relink_note *)b)->inode);
}

static int run_pass(struct pass *pass, struct volume *volume)
{
    assert(volume->store.mode == STORE_BATCH); /* so no operation runs twice */
    ARRAY_SORT(&pass->relink->notes, by_inode);
    while (pass->next < pass->relink->notes.count) {
        struct op op = {.volume = volume, .reserve = RESERVE_ALL};
        while (op_attempt(&op))
            op.result = settle_some(pass);
        TRY(op.result);
    }
    TRY(unit_set_add(&pass->reachable, ROOT_INODE, 1));
    for (size_t i = 0; i < pass->moved.count; i++)
        TRY(check_reachable(pass, pass->moved.items[i]));
    return 0;
}

int relink_finish(struct relink *relink, struct volume *volume, struct error *error)
{
    struct pass pass = {.relink = relink, .store = &volume->store, .error = error};
    int err = run_pass(&pass, volume);
    ARRAY_FREE(&pass.moved);
    unit_set_free(&pass.reachable);
    return err;
}

void relink_free(struct relink *relink)
{
    ARRAY_FREE(&relink->notes);
}
