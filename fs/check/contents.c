/* Surveys what one inode holds: its directory entries or data, and its xattrs. */
#include "check/survey.h"

#include "attr/xattr.h"
#include "check/claim.h"
#include "check/links.h"
#include "check/probe.h"
#include "check/references.h"
#include "data/data.h"
#include "format/checksum.h"

struct padded_name {
    char text[MAX_NAME + 1];
};

struct contents {
    struct survey *survey;
    struct inode *inode;
    enum block_type type; /* of the tree being visited */
    bool whole;           /* nothing was unreadable, so the counts below are complete */
    uint64_t units, entries, subdirectories;
    uint64_t next_page; /* where the last extent ended */
    uint64_t gap_start; /* where the last readable extent ended, if a node was lost since */
    uint64_t gap_birth; /* of the oldest node that was lost there */
    bool in_gap;
    uint64_t offset;   /* of the extent being probed */
    uint64_t run_hash; /* of the names in `run` */
    ARRAY(struct padded_name) run;
};

static int note(struct contents *contents, enum finding_kind kind, uint64_t offset, uint64_t length)
{
    return survey_note(contents->survey, (struct problem){.kind = kind,
                                                          .inode = contents->inode->number,
                                                          .offset = offset,
                                                          .length = length});
}

static int note_bad_data(void *context, size_t offset, size_t length)
{
    struct contents *contents = context;
    if (contents->type == BLOCK_XATTRS)
        return note(contents, FOUND_XATTRS, 0, 0);
    return note(contents, FOUND_DATA, contents->offset + offset, length);
}

/* A newer tree may have cut the extent within its last unit, and then has no sum for the rest. */
static int probe_shared_tail(struct contents *contents, const struct disk_extent *extent)
{
    struct survey *survey = contents->survey;
    const size_t length = get32(extent->length), start = round_down(length - 1, PAGE_BYTES);
    uint8_t page[PAGE_BYTES];
    if (extent->codec != CODEC_PAGED || !survey->read_snapshot_data)
        return 0;
    int err =
        decoder_read(survey->volume->decoder, survey->store, extent, start, page, length - start);
    return error_is_damage(err) ? note_bad_data(contents, start, length - start) : err;
}

static int survey_data(struct contents *contents, const struct disk_extent *extent)
{
    struct survey *survey = contents->survey;
    const uint64_t addr = get64(extent->addr), units = extent_units(extent);
    const uint32_t inode = contents->inode->number;
    contents->units += extent_charge(extent);

    int err = extent->codec == CODEC_WHOLE || store_is_format1(survey->store)
                  ? claim_space(survey, inode, addr, units, get64(extent->birth))
                  : references_claim(survey, inode,
                                     &(struct extent){contents->offset / PAGE_BYTES, *extent});
    if (err)
        return err == CLAIM_SHARED ? probe_shared_tail(contents, extent) : err;
    if (claim_is_outside(survey->store, addr, units))
        return note_bad_data(contents, 0, get32(extent->length));
    if (!(survey->current ? survey->read_snapshot_data : survey->read_live_data))
        return 0;
    return probe_extent(survey->volume, extent,
                        &(struct prober){.bad = note_bad_data, .context = contents});
}

/* Notes the part of the file that a lost node may have mapped. */
static int close_gap(struct contents *contents, uint64_t end)
{
    if (!contents->in_gap)
        return 0;
    contents->in_gap = false;
    const uint64_t birth = contents->survey->birth;
    contents->survey->birth = contents->gap_birth;
    const int err = note(contents, FOUND_EXTENT_NODE, contents->gap_start,
                         end - min_u64(end, contents->gap_start));
    contents->survey->birth = birth;
    return err;
}

static int survey_extent(struct contents *contents, const struct extent *extent)
{
    struct survey *survey = contents->survey;
    TRY(close_gap(contents, extent_start(extent)));
    if (extent->page < contents->next_page || extent_end(extent) > inode_size(contents->inode))
        TRY(note(contents, FOUND_EXTENT_RANGE, 0, 0));
    contents->next_page = extent_end_page(extent);
    contents->offset = extent_start(extent);
    if (!survey->current) {
        add64(&survey->totals.data_bytes, get32(extent->disk.length));
        add64(&survey->totals.data_units, (int64_t)extent_charge(&extent->disk));
    }
    return survey_data(contents, &extent->disk);
}

static int by_text(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* Equal names have equal hashes, so they can only be within one run of keys. */
static int close_run(struct contents *contents)
{
    const size_t count = contents->run.count;
    if (count > 1)
        ARRAY_SORT(&contents->run, by_text);
    contents->run.count = 0;
    for (size_t i = 1; i < count; i++)
        if (by_text(&contents->run.items[i - 1], &contents->run.items[i]) == 0)
            return note(contents, FOUND_NAME_KEY, 0, 0);
    return 0;
}

static int survey_name(struct contents *contents, struct node_entry entry)
{
    const struct name name = name_in(contents->type, entry);
    const uint64_t hash = entry.key & ~ORDINAL_MASK;
    if (hash != checksum_name_key(&contents->survey->store->super, name.text, name.length))
        return note(contents, FOUND_NAME_KEY, 0, 0);
    if (hash != contents->run_hash)
        TRY(close_run(contents));
    contents->run_hash = hash;
    struct padded_name padded = {""};
    memcpy(padded.text, name.text, name.length);
    return ARRAY_PUSH(&contents->run, padded);
}

static int on_entry(void *context, const struct visited *at, unsigned index)
{
    struct contents *contents = context;
    struct node_entry entry = node_entry(at->node, index);
    struct extent extent = {.page = entry.key};
    contents->survey->birth = get64(at->ptr->birth);
    if (contents->type == BLOCK_EXTENTS) {
        extent_load(&extent.disk, entry.value);
        return survey_extent(contents, &extent);
    }
    TRY(survey_name(contents, entry));
    if (contents->type == BLOCK_XATTRS)
        return xattr_extent(&entry, &extent.disk) ? survey_data(contents, &extent.disk) : 0;
    contents->entries++;
    int is_directory = links_count_entry(contents->survey, contents->inode->number, entry);
    contents->subdirectories += is_directory > 0;
    return is_directory < 0 ? is_directory : 0;
}

static int on_pointer(void *context, const struct disk_ptr *ptr)
{
    struct contents *contents = context;
    contents->units += PAGE_UNITS;
    return claim_space(contents->survey, contents->inode->number, ptr_addr(ptr), ptr_units(ptr),
                       get64(ptr->birth));
}

int survey_fill(struct survey *survey, const struct visited *at, enum finding_kind kind,
                uint32_t inode)
{
    const unsigned cap = get16(survey->store->super.max_keys);
    bool good = (at->depth == 0 || !node_is_underfull(at->node, cap)) &&
                (!cap || node_count(at->node) <= cap);
    return good ? 0 : survey_note(survey, (struct problem){.kind = kind, .inode = inode});
}

static int on_node(void *context, const struct visited *at)
{
    struct contents *contents = context;
    bool outside = claim_is_outside(contents->survey->store, ptr_addr(at->ptr), ptr_units(at->ptr));
    if (!at->error && !outside)
        return survey_fill(contents->survey, at, FOUND_TREE_FILL, contents->inode->number);
    if (at->error && !error_is_damage(at->error))
        return at->error;
    contents->whole = false;
    if (contents->type != BLOCK_EXTENTS)
        return note(contents, contents->type == BLOCK_XATTRS ? FOUND_XATTRS : FOUND_DIRECTORY_NODE,
                    0, 0);
    if (!contents->in_gap) {
        contents->gap_start = contents->next_page * PAGE_BYTES;
        contents->gap_birth = UINT64_MAX;
    }
    contents->gap_birth = min_u64(contents->gap_birth, get64(at->ptr->birth));
    contents->in_gap = true;
    return 0;
}

static int survey_tree(struct contents *contents, enum block_type type)
{
    struct btree tree = inode_tree(contents->survey->store, contents->inode, type);
    contents->type = type;
    TRY(btree_visit(
        &tree, &(struct tree_visitor){
                   .before = on_pointer, .node = on_node, .entry = on_entry, .context = contents}));
    TRY(close_run(contents));
    return close_gap(contents, inode_size(contents->inode));
}

static int survey_symlink(struct contents *contents)
{
    char target[MAX_SYMLINK + 1];
    const size_t size = inode_size(contents->inode);
    struct volume *volume = contents->survey->volume;
    struct query query = {.store = &volume->store};
    while (query_attempt(&query))
        query.result = data_read_range(volume, contents->inode, 0, target, size);
    const int err = query.result;
    if (err && !error_is_damage(err))
        return err;
    return err || size == 0 || memchr(target, 0, size) ? note(contents, FOUND_SYMLINK, 0, 0) : 0;
}

static int check_counts(struct contents *contents)
{
    const struct inode *inode = contents->inode;
    struct problem problem = {.kind = FOUND_INODE_COUNTS,
                              .inode = inode->number,
                              .right = {.units = contents->units,
                                        .size = inode_size(inode),
                                        .links = get32(inode->disk.links)}};
    if (S_ISDIR(inode_mode(inode))) {
        problem.right.size = contents->entries;
        /* Only an empty directory can be an orphan. */
        if (problem.right.links > 0 || contents->entries > 0 || inode->number == ROOT_INODE)
            problem.right.links = (uint32_t)(2 + contents->subdirectories);
    }
    bool good = problem.right.units == get64(inode->disk.units) &&
                problem.right.size == inode_size(inode) &&
                problem.right.links == get32(inode->disk.links);
    return good || !contents->whole ? 0 : survey_note(contents->survey, problem);
}

static int survey_all(struct contents *contents)
{
    struct inode *inode = contents->inode;
    struct survey *survey = contents->survey;
    const bool is_directory = S_ISDIR(inode_mode(inode));
    if (inode->disk.layout == LAYOUT_TREE)
        TRY(survey_tree(contents, is_directory ? BLOCK_DIRECTORY : BLOCK_EXTENTS));
    if (inode->disk.layout == LAYOUT_EXTENT) {
        struct extent extent;
        TRY(extent_from(survey->store, inode, 0, &extent));
        TRY(survey_extent(contents, &extent));
    }
    TRY(survey_tree(contents, BLOCK_XATTRS));
    if (survey->current)
        return 0; /* shared parts were skipped, so nothing adds up */
    if (S_ISLNK(inode_mode(inode)))
        TRY(survey_symlink(contents));
    add32(&survey->totals.directories, is_directory);
    survey->inodes += get32(inode->disk.links) > 0 || is_directory;
    TRY(observer_advance(&survey->observer, &survey->progress, 1, 0));
    return check_counts(contents);
}

int survey_inode(struct survey *survey, struct inode *inode)
{
    struct contents contents = {
        .survey = survey, .inode = inode, .type = BLOCK_EXTENTS, .whole = true};
    int err = survey_all(&contents);
    ARRAY_FREE(&contents.run);
    return err;
}
