#include "check/links.h"

#include "inode/table.h"

enum mark {
    UNSEEN,
    ON_PATH,
    SETTLED
};

static bool is_directory(const struct tally *tally)
{
    return tally->type == S_IFDIR >> 12;
}

static int note_entry(struct survey *survey, enum finding_kind kind, uint32_t dir,
                      struct node_entry entry)
{
    struct name name = name_in(BLOCK_DIRECTORY, entry);
    char *copy = strndup(name.text, name.length);
    if (!copy)
        return -ENOMEM;
    return survey_note(
        survey, (struct problem){
                    .kind = kind, .inode = dir, .name = copy, .entry = dirent_place_of(entry)});
}

/* A survey skips what a snapshot shares, so here there is nothing to count towards. */
static int check_snapshot_entry(struct survey *survey, uint32_t dir, struct node_entry entry)
{
    const struct dirent_place place = dirent_place_of(entry);
    struct inode target;
    struct query query = {.store = survey->store};
    while (query_attempt(&query))
        query.result =
            table_read(survey->store, &survey->current->record->view, place.inode, &target);
    const int err = query.result;
    if (err == -ENOENT)
        return note_entry(survey, FOUND_INODE_LOST, dir, entry);
    if (err)
        return error_is_damage(err) ? 0 : err; /* noted with the table */
    const uint32_t links = get32(target.disk.links);
    const bool points_back =
        get32(target.disk.parent) == dir && get64(target.disk.name_key) == entry.key;
    bool agrees = (inode_mode(&target) & S_IFMT) == place.type && links > 0 &&
                  (points_back || (links > 1 && !S_ISDIR(place.type)));
    return agrees ? 0 : note_entry(survey, FOUND_BAD_ENTRY, dir, entry);
}

int links_count_entry(struct survey *survey, uint32_t dir, struct node_entry entry)
{
    if (survey->current)
        return check_snapshot_entry(survey, dir, entry);
    struct dirent_place place = dirent_place_of(entry);
    struct tally *target = survey_tally(survey, place.inode);
    bool agrees = target && target->type == place.type >> 12 &&
                  (!is_directory(target) ||
                   (target->parent == dir && target->name_key == entry.key && target->links > 0));
    if (!agrees) {
        TRY(note_entry(survey, target ? FOUND_BAD_ENTRY : FOUND_INODE_LOST, dir, entry));
        return S_ISDIR(place.type);
    }
    target->names += target->names < UINT32_MAX;
    if (is_directory(target))
        return 1;
    target->parent ^= dir;
    target->name_key ^= entry.key;
    return 0;
}

/* Climbs from a directory until it meets a settled one. The top of a stray subtree is noted, or on
 * a loop one of its members. */
static int check_reachable(struct survey *survey, uint32_t start)
{
    uint32_t number = start;
    struct tally *at = survey_tally(survey, number);
    for (; at->mark == UNSEEN && at->names > 0; at = survey_tally(survey, number)) {
        at->mark = ON_PATH;
        number = at->parent;
    }
    if (at->mark != SETTLED && number != ROOT_INODE && (at->links > 0 || number != start)) {
        struct dirent_place place = {.key = at->name_key, .inode = at->names ? at->parent : 0};
        TRY(survey_note(
            survey, (struct problem){.kind = FOUND_UNREACHABLE, .inode = number, .entry = place}));
    }
    at->mark = SETTLED;
    for (at = survey_tally(survey, start); at->mark == ON_PATH;
         at = survey_tally(survey, at->parent))
        at->mark = SETTLED;
    return 0;
}

static int check_inode(struct survey *survey, uint32_t number, const struct tally *tally)
{
    if (is_directory(tally) && number != ROOT_INODE)
        return tally->links > 0 ? check_reachable(survey, number) : 0;
    if (number == ROOT_INODE && !is_directory(tally))
        return 0; /* noted as a lost root */
    if (number != ROOT_INODE && tally->names == 0)
        return tally->links ? survey_note(survey, (struct problem){.kind = FOUND_UNREACHABLE,
                                                                   .inode = number})
                            : 0;
    uint32_t links = number == ROOT_INODE ? tally->links : tally->names;
    if (links == tally->links && tally->parent == 0 && tally->name_key == 0)
        return 0;
    /* Here `parent` and `name_key` are what is to be XORed into the inode's. */
    return survey_note(survey, (struct problem){.kind = FOUND_LINKS,
                                                .inode = number,
                                                .right = {.links = links,
                                                          .parent = tally->parent,
                                                          .name_key = tally->name_key}});
}

int links_check(struct survey *survey)
{
    const struct tally *root = survey_tally(survey, ROOT_INODE);
    if (!root || !is_directory(root))
        TRY(survey_note(survey, (struct problem){.kind = FOUND_ROOT, .inode = ROOT_INODE}));
    for (size_t i = 0; i < survey->leaves.count; i++) {
        const struct table_leaf *leaf = &survey->leaves.items[i];
        for (uint32_t slot = 0; slot < TABLE_SLOTS; slot++)
            if (leaf->tallies[slot].type)
                TRY(check_inode(survey, leaf->position * TABLE_SLOTS + slot + 1,
                                &leaf->tallies[slot]));
    }
    return 0;
}
