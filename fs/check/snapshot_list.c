/* Reads the list of snapshots, from both its copies if need be, and compares them. */
#include "check/claim.h"
#include "check/survey.h"
#include "space/snaplist.h"

struct record {
    uint32_t id;
    size_t size;
    uint8_t bytes[MAX_VALUE];
};

struct list_copy {
    struct survey *survey;
    ARRAY(struct record) records;
    bool damaged;
};

static int note(struct survey *survey, enum finding_kind kind)
{
    return survey_note(survey, (struct problem){.kind = kind});
}

static int on_pointer(void *context, const struct disk_ptr *ptr)
{
    const struct list_copy *copy = context;
    return survey_claim_list_node(copy->survey, ptr);
}

static int on_node(void *context, const struct visited *at)
{
    struct list_copy *copy = context;
    if (!at->error)
        return survey_fill(copy->survey, at, FOUND_SNAPSHOT_LIST, 0);
    copy->damaged = copy->survey->lost_blocks = true;
    return error_is_damage(at->error) ? 0 : at->error;
}

static int on_entry(void *context, const struct visited *at, unsigned index)
{
    struct list_copy *copy = context;
    const struct node_entry entry = node_entry(at->node, index);
    struct record record = {.id = (uint32_t)entry.key, .size = entry.size};
    memcpy(record.bytes, entry.value, entry.size);
    return ARRAY_PUSH(&copy->records, record);
}

static bool are_equal(const struct list_copy *first, const struct list_copy *second)
{
    bool equal = first->records.count == second->records.count;
    for (size_t i = 0; equal && i < first->records.count; i++) {
        const struct record *a = &first->records.items[i], *b = &second->records.items[i];
        equal = a->id == b->id && a->size == b->size && memcmp(a->bytes, b->bytes, a->size) == 0;
    }
    return equal;
}

/* The second copy counts only where the first may have lost something. */
static int merge(const struct list_copy *first, const struct list_copy *second)
{
    const size_t second_count = first->damaged ? second->records.count : 0;
    for (size_t i = 0, j = 0; i < first->records.count || j < second_count;) {
        const uint64_t a = i < first->records.count ? first->records.items[i].id : UINT64_MAX,
                       b = j < second_count ? second->records.items[j].id : UINT64_MAX;
        const struct record *record = a <= b ? &first->records.items[i] : &second->records.items[j];
        TRY(survey_add_snapshot(first->survey,
                                (struct node_entry){record->id, record->bytes, record->size}));
        i += a <= b;
        j += b <= a;
    }
    return 0;
}

static int load(struct survey *survey, struct list_copy copies[SNAPLIST_COPIES])
{
    for (unsigned i = 0; i < SNAPLIST_COPIES; i++) {
        const struct btree tree = snaplist_tree(survey->store, i);
        TRY(btree_visit(&tree, &(struct tree_visitor){.before = on_pointer,
                                                      .node = on_node,
                                                      .entry = on_entry,
                                                      .context = &copies[i]}));
    }
    const struct list_copy *first = &copies[0], *second = &copies[1];
    if (first->damaged && (second->damaged || second->records.count == 0))
        TRY(note(survey, FOUND_SNAPSHOT_LIST));
    else if (snaplist_copies(survey->store) > 1 &&
             (first->damaged || second->damaged || !are_equal(first, second)))
        TRY(note(survey, FOUND_SNAPSHOT_COPY));
    return merge(first, second);
}

int survey_snapshot_list(struct survey *survey)
{
    struct list_copy copies[SNAPLIST_COPIES] = {{.survey = survey}, {.survey = survey}};
    const int err = load(survey, copies);
    for (unsigned i = 0; i < SNAPLIST_COPIES; i++)
        ARRAY_FREE(&copies[i].records);
    return err;
}
