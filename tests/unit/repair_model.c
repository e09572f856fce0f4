/*
 * Damages what random workloads leave, and repairs it. Whatever differs afterwards must have been
 * reported, and be what the report says; and nothing may be missing that the newest snapshot holds
 * intact. MODEL_SEEDS sets how many seeds each test takes.
 */
#include "history/snapshot.h"
#include "names/walk.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "tests/support/setting.h"
#include "tests/support/workload.h"

#include <criterion/criterion.h>

#define DAMAGES 18U /* to each image, one at a time */

struct trial {
    const struct workload *work; /* its model is the truth */
    unsigned number;
    struct volume *original, *repaired;
    struct findings findings;
};

static void expect(const struct trial *trial, bool condition, uint64_t inode, const char *what)
{
    for (size_t i = 0; !condition && i < trial->findings.all.count; i++) {
        const struct finding *finding = &trial->findings.all.items[i];
        if (finding->inode == inode || finding->inode == 0)
            fprintf(stderr, "%s%s, inode %u, %ju+%ju\n", finding_code(finding->kind),
                    finding->snapshot ? " in a snapshot" : "", finding->inode,
                    (uintmax_t)finding->offset, (uintmax_t)finding->length);
    }
    workload_require(trial->work, condition, "after damage %u, inode %ju %s", trial->number,
                     (uintmax_t)inode, what);
}

static const struct state_file *file_in(const state_tree *tree, uint64_t inode)
{
    static const struct state_file none;
    return inode < tree->count ? &tree->items[inode] : &none;
}

static const struct state_file *truth(const struct trial *trial, uint64_t inode)
{
    return file_in(&trial->work->model.live, inode);
}

static const struct finding *reported(const struct trial *trial, enum finding_kind kind,
                                      uint64_t inode)
{
    return findings_find(&trial->findings, kind, (uint32_t)inode);
}

/* The file in the snapshot that a finding names: one that had its name, or else its number. */
static const struct state_file *source_of(const struct trial *trial, const struct finding *finding)
{
    const state_tree *old = &model_snapshot(&trial->work->model, finding->source)->tree;
    struct attr now;
    MUST(attr_get(trial->repaired, finding->inode, &now));
    for (size_t dir = 0; dir < old->count; dir++) {
        for (size_t i = 0; i < old->items[dir].entries.count; i++) {
            const struct state_name *name = &old->items[dir].entries.items[i],
                                    *later = names_find(&truth(trial, dir)->entries, name->text);
            const struct state_file *file = &old->items[name->value];
            if (later && later->value == finding->inode &&
                file->is.mtime.tv_sec == now.stat.st_mtime && file->is.mode == now.stat.st_mode)
                return file;
        }
    }
    return file_in(old, finding->inode);
}

/* ---- Nothing is made up ---- */

static bool same_page(const struct state_file *a, const struct state_file *b, uint64_t at,
                      uint64_t end)
{
    uint8_t left[PAGE_BYTES], right[PAGE_BYTES];
    contents_get(a, at, left, sizeof left);
    contents_get(b, at, right, sizeof right);
    return memcmp(left, right, min_u64(PAGE_BYTES, end - at)) == 0;
}

static bool page_is_explained(const struct trial *trial, uint64_t inode,
                              const struct state_file *now, uint64_t at)
{
    const struct state_file zeros = {0};
    if (at >= now->is.size || same_page(now, truth(trial, inode), at, now->is.size))
        return true;
    for (size_t i = 0; i < trial->findings.all.count; i++) {
        const struct finding *finding = &trial->findings.all.items[i];
        const enum finding_kind kind = finding->kind;
        const bool whole = kind == FIXED_INODE || kind == FIXED_OLDER_INODE,
                   part = kind == FIXED_DATA_LOST || kind == FIXED_OLDER_DATA;
        if (finding->inode == inode &&
            (whole || (part && at - finding->offset < finding->length)) &&
            same_page(now, finding->source ? source_of(trial, finding) : &zeros, at,
                      whole ? now->is.size : finding->offset + finding->length))
            return true;
    }
    fprintf(stderr, "the page at %ju differs\n", (uintmax_t)at);
    return false;
}

static void judge_pages(const struct trial *trial, uint64_t inode, const struct state_file *now,
                        const struct state_file *having)
{
    for (size_t i = 0; i < having->pages.count; i++)
        expect(trial,
               page_is_explained(trial, inode, now, having->pages.items[i].index * PAGE_BYTES),
               inode, "has data that no finding explains");
}

static bool has_all(const state_names *some, const state_names *all)
{
    for (size_t i = 0; i < all->count; i++) {
        const struct state_name *found = names_find(some, all->items[i].text);
        if (!found || found->value != all->items[i].value)
            return false;
    }
    return true;
}

static bool is_rebuilt(const struct trial *trial, uint64_t inode)
{
    return reported(trial, FIXED_INODE, inode) || reported(trial, FIXED_OLDER_INODE, inode);
}

static void judge_attributes(const struct trial *trial, uint64_t inode,
                             const struct state_file *now)
{
    const struct finding *older = reported(trial, FIXED_OLDER_INODE, inode);
    const struct state_file *was = older ? source_of(trial, older) : truth(trial, inode);
    if (!older && reported(trial, FIXED_INODE, inode))
        return;
    expect(trial,
           now->is.mode == was->is.mode && now->is.uid == was->is.uid &&
               now->is.gid == was->is.gid && now->is.device == was->is.device &&
               now->is.target == was->is.target && now->is.mtime.tv_sec == was->is.mtime.tv_sec &&
               (older || now->is.size == was->is.size),
           inode, "has other attributes");
    expect(trial,
           older || reported(trial, FIXED_XATTRS_LOST, inode) ||
               (has_all(&now->xattrs, &was->xattrs) && has_all(&was->xattrs, &now->xattrs)),
           inode, "has other xattrs");
}

static void judge_names(const struct trial *trial, uint64_t dir, const struct state_file *now)
{
    const state_names *were = &truth(trial, dir)->entries;
    for (size_t i = 0; i < now->entries.count; i++) {
        const struct state_name *name = &now->entries.items[i], *was = names_find(were, name->text);
        expect(trial,
               (was && was->value == name->value) || strcmp(name->text, "lost+found") == 0 ||
                   reported(trial, FIXED_OLDER_INODE, name->value) ||
                   reported(trial, FIXED_UNCERTAIN, name->value),
               name->value, "has a name that it had lost before the damage");
    }
    for (size_t i = 0; i < were->count; i++)
        expect(trial,
               names_find(&now->entries, were->items[i].text) || is_rebuilt(trial, dir) ||
                   reported(trial, FIXED_DIRECTORY, dir) ||
                   reported(trial, FIXED_ENTRY_REMOVED, were->items[i].value),
               were->items[i].value, "has lost a name without a word");
}

static int judge_file(void *context, const struct walk_entry *entry)
{
    const struct trial *trial = context;
    const uint64_t inode = entry->attr.stat.st_ino;
    struct state_file now = {0};
    REQUIRE(entry->event != WALK_ERROR);
    if (entry->event != WALK_ENTRY || strcmp(entry->path, "/lost+found") == 0 ||
        reported(trial, FIXED_UNCERTAIN, inode))
        return 0;
    MUST(state_file_read(trial->repaired, inode, &now));
    judge_attributes(trial, inode, &now);
    judge_pages(trial, inode, &now, &now);
    judge_pages(trial, inode, &now, truth(trial, inode));
    judge_names(trial, inode, &now);
    state_file_clear(&now);
    return 0;
}

/* ---- Nothing is left out ---- */

static bool is_same_inode(const struct trial *trial, uint32_t snapshot, uint64_t inode)
{
    struct attr live, old;
    MUST(attr_get(trial->original, inode, &live));
    MUST(attr_get(trial->original, inode_id_in(snapshot, (uint32_t)inode), &old));
    return live.generation == old.generation;
}

/* Follows the names that the snapshot and the live tree had in common, as far as the snapshot can
 * still be read. A file that has been written anew may turn up in lost+found instead. */
static void expect_kept(const struct trial *trial, uint32_t snapshot, uint64_t inode, bool has_name)
{
    const struct state_file *was = truth(trial, inode);
    struct state_file old = {0}, now = {0};
    if (state_file_read(trial->repaired, inode_id_in(snapshot, (uint32_t)inode), &old) == 0 &&
        !reported(trial, FIXED_UNCERTAIN, inode) && (S_ISDIR(old.is.mode) || was->is.links == 1)) {
        expect(trial, state_file_read(trial->repaired, inode, &now) == 0, inode, "is gone");
        const bool unchanged = state_file_digest(&old) == state_file_digest(was);
        if (!reported(trial, FIXED_INODE, inode)) {
            expect(trial, has_name, inode, "has lost a name that the snapshot has");
            expect(trial,
                   S_ISDIR(old.is.mode) || !unchanged ||
                       state_file_digest(&now) == state_file_digest(was),
                   inode, "is not as the snapshot has it");
        }
        for (size_t i = 0; i < old.entries.count && !reported(trial, FIXED_INODE, inode); i++) {
            const state_names one = {.items = &old.entries.items[i], .count = 1};
            if (has_all(&was->entries, &one) && is_same_inode(trial, snapshot, one.items->value))
                expect_kept(trial, snapshot, one.items->value, has_all(&now.entries, &one));
        }
        expect(trial, !unchanged || !reported(trial, FIXED_INODE, inode), inode, "is made anew");
    }
    state_file_clear(&old);
    state_file_clear(&now);
}

/* ---- Trials ---- */

static void destroy(struct memdev *disk, struct sample_part part)
{
    if (!(part.addr & BASE_BIT))
        memdev_fill(disk, part.addr * UNIT_BYTES, part.units * UNIT_BYTES, 0x5a);
}

/* Favours the inode table. */
static struct sample_part pick_part(const sample_parts *parts, uint64_t *random, bool data)
{
    for (;;) {
        const struct sample_part part = parts->items[random_below(random, parts->count)];
        if (part.id.type == BLOCK_TABLE || (part.id.type != 0 && random_below(random, 3) == 0) ||
            (data && part.id.type == 0))
            return part;
    }
}

static void damage(struct memdev *disk, const sample_parts *parts, unsigned number,
                   uint64_t *random)
{
    const uint64_t length = disk->device.length, head = HEAD_UNITS * UNIT_BYTES;
    if (number == 0)
        memdev_fill(disk, 0, head, 0);
    else if (number < 3)
        memdev_resize(disk, length - random_below(random, (length - head) / (number * number)));
    else if (number < 5)
        memdev_fill(disk, head + random_below(random, length - 2 * head), head, 0);
    for (unsigned i = 0; number >= 5 && i < (number % 3 ? 1 : 6); i++)
        destroy(disk, pick_part(parts, random, number % 2));
}

/* Its counts and lists must hold up too: in the end it is as empty as a new one. */
static void expect_sound_when_emptied(const struct trial *trial, struct memdev *disk)
{
    struct volume *volume = sample_open(disk, STORE_WRITE);
    struct snapshot_info info = {0};
    while (snapshot_next(volume, info.id, &info) == 0)
        if (strcmp(info.name, "origin") != 0)
            MUST(snapshot_delete(volume, info.name));
    for (size_t inode = 0; inode < trial->work->model.live.count; inode++)
        attr_set(volume, inode, &(struct attr_change){.set = SET_SIZE}, NULL);
    MUST(volume_close(volume));
    expect(trial, checks_clean(disk), 0, "leaves a damaged image when all is deleted");
}

static void judge(struct trial *trial, struct memdev *disk)
{
    struct snapshot_info info = {0};
    uint32_t newest = 0;
    expect(trial, checks_clean(disk), 0, "is still damaged");
    trial->repaired = sample_open(disk, STORE_READ);
    MUST(walk_tree(trial->repaired, ROOT_ID, judge_file, trial));
    while (snapshot_next(trial->repaired, newest, &info) == 0)
        newest = info.id;
    if (newest && !reported(trial, FIXED_SNAPSHOT_LIST, 0))
        expect_kept(trial, newest, ROOT_INODE, true);
    volume_abandon(trial->repaired);
    expect_sound_when_emptied(trial, disk);
}

/* Returns the kinds of finding that came up, as a mask. */
static uint64_t survives(const struct workload_options *options)
{
    struct memdev *original = memdev_new();
    struct workload *work = workload_start(&original->device, options);
    workload_run(work, 300);
    MUST(workload_step(work, (struct step){.kind = STEP_UPGRADE}));
    workload_run(work, 100);
    work->chooser.mix.snapshots = 0;
    workload_step(work, (struct step){.kind = STEP_SNAPSHOT, .name = "last"});
    workload_run(work, 60);
    MUST(workload_step(work, (struct step){.kind = STEP_REOPEN}));

    sample_parts parts = sample_list(original);
    struct trial trial = {.work = work, .original = work->volume};
    uint64_t kinds = 0;
    for (; trial.number < DAMAGES; trial.number++) {
        struct memdev *disk = memdev_copy(original);
        damage(disk, &parts, trial.number, &work->chooser.random);
        trial.findings = findings_of_repair(disk);
        for (size_t i = 0; i < trial.findings.all.count; i++)
            kinds |= UINT64_C(1) << trial.findings.all.items[i].kind;
        judge(&trial, disk);
        findings_free(&trial.findings);
        memdev_free(disk);
    }
    ARRAY_FREE(&parts);
    workload_end(work);
    memdev_free(original);
    return kinds;
}

static void always_survives(struct workload_options options)
{
    options.mix = (struct mix){.names = 45,
                               .contents = 30,
                               .attributes = 10,
                               .commits = 3,
                               .snapshots = 1,
                               .shares = 8,
                               .imports = 2,
                               .inodes = 90,
                               .write_bytes = 30000};
    uint64_t kinds = 0;
    for (options.seed = 1; options.seed <= setting("MODEL_SEEDS", 2); options.seed++)
        kinds |= survives(&options);
    cr_assert(kinds >> FIXED_OLDER_INODE & 1, "no inode ever came from a snapshot");
}

Test(repair_model, in_deep_trees)
{
    always_survives((struct workload_options){.settings.max_keys = 3});
}

Test(repair_model, with_slices_and_shared_frames)
{
    always_survives((struct workload_options){.settings.zstd_level = 1});
}

Test(repair_model, after_an_upgrade)
{
    always_survives((struct workload_options){.settings = {.format = 1, .max_keys = 5}});
}

Test(repair_model, on_a_full_image)
{
    always_survives((struct workload_options){.settings.cap_bytes = MIB, .tolerated = -ENOSPC});
}

Test(repair_model, on_a_branch)
{
    always_survives(
        (struct workload_options){.base_steps = 300, .settings = {.max_keys = 4, .zstd_level = 1}});
}
