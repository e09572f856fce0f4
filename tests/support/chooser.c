#include "tests/support/chooser.h"

#include "tests/support/random.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/xattr.h>

#define MAX_SNAPSHOTS 5U
#define FAR_OFFSET (UINT64_C(5) << 40)

/* The same number gives the same name. A third have 1 byte and a third 255. */
static void name_of_number(uint64_t number, char name[MAX_NAME + 1])
{
    const size_t length = number % 3 == 0 ? 1 : number % 3 == 1 ? MAX_NAME : 2 + number / 3 % 40;
    random_fill(number, 1, name, length);
    for (size_t i = 0; i < length; i++)
        if (name[i] == 0 || name[i] == '/' || name[i] == '.')
            name[i] = '\n';
    name[length] = 0;
}

static uint64_t below(struct chooser *chooser, uint64_t bound)
{
    return random_below(&chooser->random, bound);
}

static bool percent(struct chooser *chooser, unsigned chance)
{
    return random_percent(&chooser->random, chance);
}

static bool is_used(const struct state_file *file)
{
    return file->is.mode != 0;
}

static bool is_file(const struct state_file *file)
{
    return S_ISREG(file->is.mode);
}

static bool is_directory(const struct state_file *file)
{
    return S_ISDIR(file->is.mode);
}

static bool has_entries(const struct state_file *file)
{
    return file->entries.count > 0;
}

static bool is_held(const struct state_file *file)
{
    return file->pins > 0;
}

/* Favours the first that suits, so that one directory and one file get deep trees. */
static uint64_t pick(struct chooser *chooser, const struct state *state,
                     bool (*suits)(const struct state_file *))
{
    const size_t count = state->live.count,
                 start = percent(chooser, 40) ? 0 : below(chooser, count);
    if (percent(chooser, 2))
        suits = is_used;
    for (size_t i = 0; i < count; i++)
        if (suits(&state->live.items[(start + i) % count]))
            return (start + i) % count;
    return ROOT_INODE;
}

/* Returns what the name stands for if it was taken from `names`, or else 0. */
static uint64_t pick_name(struct chooser *chooser, const state_names *names, unsigned existing,
                          char *name)
{
    if (names->count == 0 || !percent(chooser, existing)) {
        name_of_number(random_next(&chooser->random), name);
        return 0;
    }
    const struct state_name *entry = &names->items[below(chooser, names->count)];
    snprintf(name, MAX_NAME + 1, "%s", entry->text);
    return entry->value;
}

static void fill(struct chooser *chooser, struct step *step, uint64_t size)
{
    step->size = size;
    random_fill(random_next(&chooser->random), percent(chooser, 30) ? 1 : 8, chooser->bytes, size);
    if (percent(chooser, 3))
        memset(chooser->bytes, 0, size);
}

static void choose_create(struct chooser *chooser, struct step *step)
{
    static const mode_t rare[] = {S_IFDIR, S_IFDIR, S_IFDIR, S_IFDIR, S_IFLNK,
                                  S_IFLNK, S_IFIFO, S_IFCHR, S_IFBLK, S_IFSOCK};
    step->kind = STEP_CREATE;
    step->mode |= percent(chooser, 70) ? S_IFREG : rare[below(chooser, COUNT_OF(rare))];
    if (!S_ISLNK(step->mode))
        return;
    step->size = 1 + below(chooser, percent(chooser, 80) ? 2 * INODE_BODY_BYTES : MAX_SYMLINK);
    for (size_t i = 0; i < step->size; i++)
        chooser->bytes[i] = (uint8_t)(1 + (step->tag + i) % 255);
    chooser->bytes[step->size] = 0;
}

static void choose_names(struct chooser *chooser, const struct state *state, struct step *step)
{
    static const int rename_flags[] = {0, 0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
    const struct state_file *nodes = state->live.items;
    size_t used = 0;
    for (size_t i = 0; i < state->live.count; i++)
        used += nodes[i].is.links > 0;
    chooser->shrinking =
        used > (chooser->shrinking ? chooser->mix.inodes / 8 : chooser->mix.inodes);

    if (percent(chooser, chooser->shrinking ? 8 : 72)) {
        step->dir = pick(chooser, state, is_directory);
        pick_name(chooser, &nodes[step->dir].entries, 3, step->name);
        if (percent(chooser, 88)) {
            choose_create(chooser, step);
        } else {
            step->kind = STEP_LINK;
            step->inode = pick(chooser, state, is_used);
        }
        return;
    }
    step->dir = pick(chooser, state, has_entries);
    uint64_t inode = pick_name(chooser, &nodes[step->dir].entries, 97, step->name);
    if (percent(chooser, chooser->shrinking ? 15 : 65)) {
        step->kind = STEP_RENAME;
        step->flags = rename_flags[below(chooser, COUNT_OF(rename_flags))];
        step->to_dir = pick(chooser, state, is_directory);
        pick_name(chooser, &nodes[step->to_dir].entries, step->flags ? 70 : 35, step->to_name);
    } else {
        step->kind = is_directory(&nodes[inode]) == percent(chooser, 97) ? STEP_RMDIR : STEP_UNLINK;
    }
}

/* Often at or next to a boundary of the format. */
static uint64_t edgy(struct chooser *chooser, uint64_t bound)
{
    static const uint64_t steps[] = {1,          1,          INODE_BODY_BYTES, UNIT_BYTES,
                                     PAGE_BYTES, PAGE_BYTES, CHUNK_BYTES};
    const uint64_t step = steps[below(chooser, COUNT_OF(steps))];
    const uint64_t value = round_down(below(chooser, bound + 1), step <= bound ? step : 1);
    return value > 0 && value < bound && percent(chooser, 20) ? value - 1 + below(chooser, 3)
                                                              : value;
}

static void choose_contents(struct chooser *chooser, const struct state *state, struct step *step)
{
    static const int modes[] = {FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, FALLOC_FL_ZERO_RANGE,
                                FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE, 0};
    const uint64_t most = chooser->mix.write_bytes;
    const uint64_t scales[] = {INODE_BODY_BYTES, PAGE_BYTES, 4 * PAGE_BYTES, most, most};
    const uint64_t scale = min_u64(most, scales[below(chooser, COUNT_OF(scales))]);
    step->inode = pick(chooser, state, is_file);
    const uint64_t size = state->live.items[step->inode].is.size;
    step->size = max_u64(1, edgy(chooser, scale));
    if (percent(chooser, 35) && size < 4 * most)
        step->offset = size;
    else
        step->offset = edgy(chooser, percent(chooser, 70) ? min_u64(size, 4 * most) : 2 * scale);
    if (percent(chooser, 2))
        step->offset += FAR_OFFSET;

    const uint64_t roll = below(chooser, 100);
    if (roll < 65) {
        step->kind = STEP_WRITE;
        step->flags = step->size <= CHUNK_BYTES && percent(chooser, 15);
        fill(chooser, step, step->size);
    } else if (roll < 77) {
        step->kind = STEP_READ;
    } else if (roll < 89) {
        step->kind = STEP_TRUNCATE;
        step->offset = percent(chooser, 15) ? 0 : step->offset;
    } else {
        step->kind = STEP_ALLOCATE;
        step->flags = modes[below(chooser, COUNT_OF(modes))];
    }
}

static void choose_shares(struct chooser *chooser, const struct state *state, struct step *step)
{
    struct state source = {.live = state->live};
    if (state->snapshots.count > 0 && percent(chooser, 30)) {
        const struct state_snapshot *snapshot =
            &state->snapshots.items[below(chooser, state->snapshots.count)];
        memcpy(step->name, snapshot->name, sizeof step->name);
        source.live = snapshot->tree;
    }
    step->from = pick(chooser, &source, is_file);
    step->inode = pick(chooser, state, is_file);
    const struct state_file *from = &source.live.items[step->from],
                            *to = &state->live.items[step->inode];
    const uint64_t most = 4 * (uint64_t)chooser->mix.write_bytes;
    if (percent(chooser, 50))
        step->from_offset = round_down(edgy(chooser, min_u64(from->is.size, most)), PAGE_BYTES);
    step->offset = round_up(edgy(chooser, min_u64(to->is.size, most) + PAGE_BYTES), PAGE_BYTES);
    step->size = percent(chooser, 60) ? MAX_STEP_BYTES : edgy(chooser, MAX_STEP_BYTES);
    if (!step->name[0] && step->from == step->inode)
        step->size = min_u64(step->size, max_u64(step->offset, step->from_offset) -
                                             min_u64(step->offset, step->from_offset));
    step->kind = is_file(from) && is_file(to) ? STEP_SHARE : STEP_READ;
}

/* There are few different pieces, so that many are found again. */
static void choose_imports(struct chooser *chooser, const struct state *state, struct step *step)
{
    step->kind = STEP_IMPORT;
    step->inode = pick(chooser, state, is_file);
    step->offset = round_up(state->live.items[step->inode].is.size, CHUNK_BYTES);
    step->flags = (int)PAGE_BYTES << below(chooser, 6); /* the size of a piece */
    step->size =
        max_u64(1, edgy(chooser, min_u64(chooser->mix.write_bytes, 20 * (uint64_t)step->flags)));
    for (size_t at = 0; at < step->size; at += step->flags)
        random_fill(below(chooser, 6), step->tag % 4 ? 8 : 1, chooser->bytes + at,
                    min_u64(step->flags, step->size - at));
}

static void choose_attributes(struct chooser *chooser, const struct state *state, struct step *step)
{
    static const int flags[] = {0, 0, 0, XATTR_CREATE, XATTR_REPLACE};
    step->inode = pick(chooser, state, is_used);
    const state_names *xattrs = &state->live.items[step->inode].xattrs;
    if (percent(chooser, 25)) {
        step->kind = STEP_SETATTR;
    } else if (below(chooser, 60) < 5 + xattrs->count) {
        step->kind = STEP_REMOVEXATTR;
        pick_name(chooser, xattrs, 95, step->name);
    } else {
        step->kind = STEP_SETXATTR;
        step->flags = flags[below(chooser, COUNT_OF(flags))];
        pick_name(chooser, xattrs, 30, step->name);
        const uint64_t most = min_u64(chooser->mix.write_bytes, MAX_XATTR_VALUE);
        fill(chooser, step, edgy(chooser, percent(chooser, 90) ? MAX_VALUE : most));
    }
}

static void choose_pins(struct chooser *chooser, const struct state *state, struct step *step)
{
    step->kind = percent(chooser, 60) ? STEP_PIN : STEP_UNPIN;
    step->inode = pick(chooser, state, step->kind == STEP_PIN ? is_used : is_held);
}

static void choose_commits(struct chooser *chooser, const struct state *state, struct step *step)
{
    (void)state;
    step->kind = percent(chooser, 60)   ? STEP_SYNC
                 : percent(chooser, 70) ? STEP_SETTLE
                                        : STEP_REOPEN;
}

static void choose_snapshots(struct chooser *chooser, const struct state *state, struct step *step)
{
    const size_t count = state->snapshots.count;
    if (below(chooser, MAX_SNAPSHOTS) >= count)
        step->kind = STEP_SNAPSHOT;
    else
        step->kind = percent(chooser, 70) ? STEP_DELETE_SNAPSHOT : STEP_ROLLBACK;
    if (count > 0 && percent(chooser, step->kind == STEP_SNAPSHOT ? 3 : 97))
        memcpy(step->name, state->snapshots.items[below(chooser, count)].name, sizeof step->name);
    else
        snprintf(step->name, sizeof step->name, "%0*u", step->tag % 4 ? 1 : 255, step->tag);
}

struct step chooser_next(struct chooser *chooser, const struct state *state)
{
    const struct mix *mix = &chooser->mix;
    const struct {
        unsigned weight;
        void (*choose)(struct chooser *, const struct state *, struct step *);
    } groups[] = {{mix->names, choose_names},           {mix->contents, choose_contents},
                  {mix->attributes, choose_attributes}, {mix->pins, choose_pins},
                  {mix->commits, choose_commits},       {mix->snapshots, choose_snapshots},
                  {mix->shares, choose_shares},         {mix->imports, choose_imports}};
    unsigned total = 0;
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        total += groups[i].weight;

    struct step step = {.bytes = chooser->bytes};
    step.tag = (uint32_t)below(chooser, UINT32_MAX);
    step.mode = (mode_t)below(chooser, 01000);
    uint64_t roll = below(chooser, total);
    for (size_t i = 0; i < COUNT_OF(groups); roll -= groups[i++].weight) {
        if (roll < groups[i].weight) {
            groups[i].choose(chooser, state, &step);
            break;
        }
    }
    return step;
}
