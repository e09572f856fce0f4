/*
 * Takes lost inodes and names from the snapshots.
 *
 * Numbers are reused and files are deleted, so what a snapshot has is taken only on evidence:
 *
 * - A name that survives gets the snapshot's inode if that had the same name in the same directory,
 *   or shows signs of life. Or else it gets a copy of the file that had the name, since programs
 *   save a file by replacing it.
 * - A name that is lost comes back for an inode that survives if the inode points back at it.
 * - If both are lost, they come back only while the inode table's counts say that some inode is
 *   still missing there. Those with signs of life go first.
 */
#include "repair/mend.h"

#include "repair/older.h"

#include <stdlib.h>

/* A surviving inode that has had one name, and has none now. */
struct nameless {
    uint64_t key;
    uint32_t dir, number;
};

struct recovery {
    struct repair *repair;
    ARRAY(struct lead) named;   /* surviving entries for lost inodes; a queue */
    ARRAY(uint32_t) spoken_for; /* all the numbers that such entries have, sorted */
    ARRAY(struct nameless) nameless;
    ARRAY(size_t) doubtful; /* those of repair->leads that show no sign of life */
    size_t next_named, next_lead, next_doubtful;
};

static int read_live(struct repair *repair, uint32_t number, struct inode *inode)
{
    struct query query = {.store = repair->store};
    *inode = (struct inode){0};
    while (query_attempt(&query))
        query.result = inode_read(repair->volume, number, inode);
    return query.result;
}

static bool is_free(struct repair *repair, uint32_t number)
{
    return read_live(repair, number, &(struct inode){0}) == -ESTALE;
}

/* ---- Evidence ---- */

/* The inode that has this key in the directory, or 0. */
static uint32_t inode_at(struct repair *repair, struct inode *dir, uint64_t key)
{
    const struct btree tree = inode_tree(repair->store, dir, BLOCK_DIRECTORY);
    uint32_t found = 0;
    struct query query = {.store = repair->store};
    while (query_attempt(&query)) {
        struct node_entry entry;
        query.result = btree_find(&tree, key, &entry);
        found = query.result ? 0 : dirent_place_of(entry).inode;
    }
    return found;
}

static bool has_entry(struct repair *repair, struct inode *dir, struct dirent_place place)
{
    return inode_at(repair, dir, place.key) == place.inode;
}

/* A key is a name's hash, which only tests cut short. */
static bool keys_tell_names(const struct repair *repair)
{
    return repair->store->super.hash_bits == HASH_BITS;
}

static bool has_one_name(const struct inode *inode)
{
    return S_ISDIR(inode_mode(inode)) || get32(inode->disk.links) == 1;
}

static bool had_name(struct repair *repair, const struct older *older, const struct lead *lead)
{
    const struct disk_inode *disk = &older->inode.disk;
    struct inode dir, old_dir;
    const int err = older_read(repair, older, lead->dir, &old_dir);
    if (err ? !error_is_damage(err)
            : read_live(repair, lead->dir, &dir) != 0 || !older_is_same(&dir, &old_dir))
        return false;
    if (has_one_name(&older->inode))
        return get32(disk->parent) == lead->dir && get64(disk->name_key) == lead->place.key;
    return !err && S_ISDIR(inode_mode(&old_dir)) && has_entry(repair, &old_dir, lead->place);
}

/* Calls `found` for the entries in the surviving nodes of a directory whose inode is lost. */
static int each_stray_entry(struct repair *repair, uint32_t dir,
                            int (*found)(void *context, const struct lead *lead), void *context)
{
    struct disk_ptr none = {0};
    const struct btree tree = {repair->store, &none, BLOCK_DIRECTORY, dir, NULL};
    struct salvaged salvaged = {0};
    int err = salvage_entries(repair, &tree, &salvaged);
    for (size_t i = 0; !err && i < salvaged.entries.count; i++)
        if (salvaged.entries.items[i].certain)
            err = found(
                context,
                &(struct lead){.dir = dir, .place = dirent_place_of(salvage_entry(&salvaged, i))});
    salvage_free(&salvaged);
    return err;
}

struct comparison {
    struct repair *repair;
    struct older *older;
};

/* A later directory that took the number may have got an equal entry too, for another inode. */
static int find_common_entry(void *context, const struct lead *lead)
{
    const struct comparison *comparison = context;
    struct repair *repair = comparison->repair;
    struct inode live, old;
    if (!has_entry(repair, &comparison->older->inode, lead->place))
        return 0;
    const bool differs = read_live(repair, lead->place.inode, &live) == 0 &&
                         older_read(repair, comparison->older, lead->place.inode, &old) == 0 &&
                         !older_is_same(&live, &old);
    return differs ? 0 : -EEXIST;
}

static bool shows_life(struct repair *repair, struct older *older)
{
    return older_is_alive(repair, older) ||
           (S_ISDIR(inode_mode(&older->inode)) &&
            each_stray_entry(repair, older->inode.number, find_common_entry,
                             &(struct comparison){repair, older}) == -EEXIST);
}

static bool has_strays(const struct repair *repair, enum block_type type, uint32_t number)
{
    const struct stray *stray = strays_first(repair, type, number);
    return stray && stray->certain;
}

/* ---- Inodes ---- */

static int queue_if_lost(void *context, const struct lead *lead)
{
    struct recovery *recovery = context;
    return mend_lost_slots(recovery->repair, lead->place.inode)
               ? ARRAY_PUSH(&recovery->named, *lead)
               : 0;
}

static int restore(struct recovery *recovery, const struct older *older)
{
    TRY(mend_restore(recovery->repair, older, older->inode.number));
    return each_stray_entry(recovery->repair, older->inode.number, queue_if_lost, recovery);
}

/* What survives of the file itself is worth more. */
static int copy_predecessor(struct repair *repair, const struct lead *lead)
{
    struct inode dir;
    struct older old_dir, older;
    if (!keys_tell_names(repair) || has_strays(repair, BLOCK_EXTENTS, lead->place.inode) ||
        read_live(repair, lead->dir, &dir) != 0 || older_find(repair, lead->dir, &old_dir) != 0 ||
        !S_ISDIR(inode_mode(&dir)) || !older_is_same(&dir, &old_dir.inode))
        return 0;
    const uint32_t number = inode_at(repair, &old_dir.inode, lead->place.key);
    older.snapshot = old_dir.snapshot;
    if (!number || older_read(repair, &old_dir, number, &older.inode) != 0 ||
        (inode_mode(&older.inode) & S_IFMT) != lead->place.type)
        return 0;
    return mend_restore(repair, &older, lead->place.inode);
}

/* For an inode that is known to exist, though `lead` may have no directory. */
static int follow_name(struct recovery *recovery, struct lead lead)
{
    struct repair *repair = recovery->repair;
    const uint32_t number = lead.place.inode;
    struct older older;
    if (!is_free(repair, number))
        return 0;
    const int err = older_find(repair, number, &older);
    TRY(err == -ENOENT ? 0 : err);
    if (!err && (inode_mode(&older.inode) & S_IFMT) == lead.place.type &&
        (number == ROOT_INODE || (lead.dir && had_name(repair, &older, &lead)) ||
         shows_life(repair, &older)))
        return restore(recovery, &older);
    if (!S_ISDIR(lead.place.type))
        return lead.dir ? copy_predecessor(repair, &lead) : 0;
    /* A new directory may have old files in it. */
    TRY(mend_revive(repair, number, S_IFDIR));
    return each_stray_entry(repair, number, queue_if_lost, recovery);
}

/* ---- Names ---- */

static int by_number(const void *a, const void *b)
{
    return compare_u64(*(const uint32_t *)a, *(const uint32_t *)b);
}

static int by_place(const void *left, const void *right)
{
    const struct nameless *a = left, *b = right;
    return a->dir != b->dir ? compare_u64(a->dir, b->dir) : compare_u64(a->key, b->key);
}

static bool is_spoken_for(const struct recovery *recovery, uint32_t number)
{
    return recovery->spoken_for.count > 0 &&
           bsearch(&number, recovery->spoken_for.items, recovery->spoken_for.count, sizeof number,
                   by_number);
}

static int give_name(struct recovery *recovery, const struct lead *lead, const struct inode *inode)
{
    struct lead given = *lead;
    given.place.inode = inode->number;
    given.place.type = inode_mode(inode) & S_IFMT;
    return mend_add_name(recovery->repair, &given);
}

/* An inode that points back at the key has had that very name, even if it replaced the snapshot's.
 */
static uint32_t find_nameless(const struct recovery *recovery, const struct lead *lead)
{
    const struct nameless *found =
        recovery->nameless.count == 0
            ? NULL
            : bsearch(&(struct nameless){.key = lead->place.key, .dir = lead->dir},
                      recovery->nameless.items, recovery->nameless.count, sizeof *found, by_place);
    return found && (found->number == lead->place.inode || keys_tell_names(recovery->repair))
               ? found->number
               : 0;
}

/* For a file with several names: true if this is the only one missing, or none has changed. */
static bool still_has_name(struct repair *repair, const struct inode *live, const struct lead *lead)
{
    const struct tally *tally = survey_tally(&repair->survey, live->number);
    struct older older;
    if (has_one_name(live) || older_in(repair, lead->snapshot, live->number, &older) != 0 ||
        !older_is_same(live, &older.inode))
        return false;
    const struct disk_inode *now = &live->disk, *then = &older.inode.disk;
    return (tally && tally->parent == lead->dir && tally->name_key == lead->place.key) ||
           (get32(now->links) == get32(then->links) && get32(now->parent) == get32(then->parent) &&
            get64(now->name_key) == get64(then->name_key));
}

static int follow_lead(struct recovery *recovery, size_t index, bool on_trust)
{
    struct repair *repair = recovery->repair;
    const struct lead lead = repair->leads.items[index];
    const uint32_t number = lead.place.inode, pointing_back = find_nameless(recovery, &lead);
    struct inode live;
    if (pointing_back && read_live(repair, pointing_back, &live) == 0)
        return give_name(recovery, &lead, &live);
    if (read_live(repair, number, &live) == 0)
        return still_has_name(repair, &live, &lead) ? give_name(recovery, &lead, &live) : 0;

    struct older older;
    const int err = older_find(repair, number, &older);
    if (err)
        return err == -ENOENT ? 0 : err;
    struct lost_slots *lost = mend_lost_slots(repair, number);
    if (!lost || lost->missing == 0 || is_spoken_for(recovery, number) ||
        !had_name(repair, &older, &lead))
        return 0;
    if (!on_trust && !shows_life(repair, &older)) {
        const bool maybe_reused = has_strays(repair, BLOCK_DIRECTORY, number) ||
                                  has_strays(repair, BLOCK_EXTENTS, number);
        return maybe_reused ? 0 : ARRAY_PUSH(&recovery->doubtful, index);
    }
    /* Nothing tells which of the doubtful ones were deleted, so they all come back. */
    lost->missing -= !on_trust;
    TRY(restore(recovery, &older));
    return give_name(recovery, &lead, &older.inode);
}

/* ---- The stage ---- */

static int speak_for(void *context, const struct lead *lead)
{
    struct recovery *recovery = context;
    return ARRAY_PUSH(&recovery->spoken_for, lead->place.inode);
}

static bool starts_lost_owner(struct repair *repair, size_t index)
{
    const struct stray *stray = &repair->strays.items[index];
    const struct block_id *id = &stray->id;
    return (id->type == BLOCK_DIRECTORY || id->type == BLOCK_EXTENTS) && stray->certain &&
           stray == strays_first(repair, id->type, id->owner) && mend_lost_slots(repair, id->owner);
}

static int list_names(struct recovery *recovery)
{
    struct repair *repair = recovery->repair;
    TRY(queue_if_lost(recovery, &(struct lead){.place = {.inode = ROOT_INODE, .type = S_IFDIR}}));
    for (size_t i = 0; i < repair->survey.problems.count; i++) {
        const struct problem *problem = &repair->survey.problems.items[i];
        const struct tally *tally = survey_tally(&repair->survey, problem->inode);
        if (!problem->snapshot && problem->kind == FOUND_INODE_LOST)
            TRY(queue_if_lost(recovery,
                              &(struct lead){.dir = problem->inode, .place = problem->entry}));
        if (problem->kind == FOUND_UNREACHABLE && tally && tally->names == 0 &&
            (tally->links == 1 || tally->type == S_IFDIR >> 12))
            TRY(ARRAY_PUSH(&recovery->nameless,
                           (struct nameless){tally->name_key, tally->parent, problem->inode}));
    }
    ARRAY_SORT(&recovery->nameless, by_place);
    for (size_t i = 0; i < recovery->named.count; i++)
        TRY(speak_for(recovery, &recovery->named.items[i]));
    for (size_t i = 0; i < repair->strays.count; i++)
        if (repair->strays.items[i].id.type == BLOCK_DIRECTORY && starts_lost_owner(repair, i))
            TRY(each_stray_entry(repair, repair->strays.items[i].id.owner, speak_for, recovery));
    ARRAY_SORT(&recovery->spoken_for, by_number);
    for (size_t i = 0; i < recovery->spoken_for.count; i++) {
        const uint32_t *number = &recovery->spoken_for.items[i];
        struct lost_slots *lost = mend_lost_slots(repair, *number);
        if (lost && lost->missing > 0 && (i == 0 || number[-1] != *number))
            lost->missing--;
    }
    return 0;
}

/* Each inode that comes back may add to any of the queues. The surest goes first. */
static int work_off(struct recovery *recovery)
{
    for (;;) {
        if (recovery->next_named < recovery->named.count)
            TRY(follow_name(recovery, recovery->named.items[recovery->next_named++]));
        else if (recovery->next_lead < recovery->repair->leads.count)
            TRY(follow_lead(recovery, recovery->next_lead++, false));
        else if (recovery->next_doubtful < recovery->doubtful.count)
            TRY(follow_lead(recovery, recovery->doubtful.items[recovery->next_doubtful++], true));
        else
            return 0;
    }
}

static int recover(struct recovery *recovery)
{
    struct repair *repair = recovery->repair;
    TRY(list_names(recovery));
    TRY(work_off(recovery));
    /* Nodes name their owner, so these exist too, though no name has led to them. */
    for (size_t i = 0; i < repair->strays.count; i++) {
        const struct block_id id = repair->strays.items[i].id;
        const mode_t type = id.type == BLOCK_DIRECTORY ? S_IFDIR : S_IFREG;
        if (starts_lost_owner(repair, i))
            TRY(follow_name(recovery, (struct lead){.place = {.inode = id.owner, .type = type}}));
        TRY(work_off(recovery));
    }
    return 0;
}

int mend_lost(struct repair *repair)
{
    struct recovery recovery = {.repair = repair};
    const int err = repair->survey.snapshots.count > 0 ? recover(&recovery) : 0;
    ARRAY_FREE(&recovery.named);
    ARRAY_FREE(&recovery.spoken_for);
    ARRAY_FREE(&recovery.nameless);
    ARRAY_FREE(&recovery.doubtful);
    return err;
}
