#include "tests/fuzz/hostile.h"

#include "format/geometry.h"
#include "volume/volume.h"

#define CACHE_BYTES (256 * KIB) /* small, so that blocks are evicted and read again */
#define HOST_BYTES (64 * MIB)
#define EDIT_BYTES 12U
#define MAX_EDITS 24U

/* The linker finds this before xxHash's. */
uint64_t XXH3_64bits(const void *bytes, size_t size);
uint64_t XXH3_64bits(const void *bytes, size_t size)
{
    (void)bytes, (void)size;
    return 0x5555555555555555;
}

/* Something to edit. Most of a block is empty, so edits aim at the words that are in use. */
struct target {
    uint64_t offset, size;
    struct block_id id;
    ARRAY(uint16_t) spots;
};

struct base {
    struct memdev *disk;
    ARRAY(struct target) targets; /* the superblock first */
};

static const struct sample_options samples[] = {
    {.files = 6},
    {.files = 24, .max_keys = 3, .snapshots = true},
    {.files = 24, .max_keys = 4, .zstd_level = 1, .hash_bits = 2, .snapshots = true},
    {.files = 60, .zstd_level = 1},
};

static void add_target(struct base *base, struct target target)
{
    uint32_t words[PAGE_BYTES / 4 + 2] = {0};
    memdev_peek(base->disk, target.offset, words + 1, target.size);
    for (size_t at = 0; at < target.size; at++)
        if (at < 64 || words[at / 4] || words[at / 4 + 1] || words[at / 4 + 2])
            MUST(ARRAY_PUSH(&target.spots, (uint16_t)at));
    MUST(ARRAY_PUSH(&base->targets, target));
}

static const struct base *base_for(uint8_t choice)
{
    static struct base bases[COUNT_OF(samples)];
    struct base *base = &bases[choice % COUNT_OF(samples)];
    if (base->disk)
        return base;
    base->disk = sample_build(samples[choice % COUNT_OF(samples)]);
    /* Each copy gets the newest state, so that an edit to all of them means the same in each. */
    struct volume *volume = sample_open(base->disk, STORE_READ);
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++)
        memdev_poke(base->disk, super_offset(copy), &volume_store(volume)->super, UNIT_BYTES);
    volume_abandon(volume);

    sample_parts parts = sample_list(base->disk);
    for (size_t i = 0; i <= parts.count / 8; i++)
        add_target(base, (struct target){.size = UNIT_BYTES});
    for (size_t i = 0; i < parts.count; i++) {
        const struct sample_part *part = &parts.items[i];
        add_target(base, (struct target){.offset = part->addr * UNIT_BYTES,
                                         .size = part->id.type ? PAGE_BYTES : 64,
                                         .id = part->id});
    }
    ARRAY_FREE(&parts);
    return base;
}

enum edit_kind {
    EDIT_SET,
    EDIT_ADD,
    EDIT_FILL,
    EDIT_COPY,
    EDIT_COPY_NEAR,
    EDIT_POINT,
    EDIT_CLONE,
    EDIT_DESTROY,
    EDIT_KINDS
};

struct edit {
    uint8_t kind, width;
    le16 target, spot;
    le16 other, other_spot, extra; /* or, taken together, a value */
};

static_assert(sizeof(struct edit) == EDIT_BYTES, "edit");

static const struct target *pick(const struct base *base, le16 choice)
{
    return &base->targets.items[get16(choice) % base->targets.count];
}

static size_t spot_in(const struct target *target, le16 choice)
{
    return target->spots.items[get16(choice) % target->spots.count];
}

/* Makes the first pointer at or after `at` lead to the block `other`. */
static void redirect(uint8_t *bytes, size_t at, size_t size, const struct disk_block *other)
{
    const struct disk_ptr to = {other->header.addr, other->header.birth, other->header.sum};
    const le64 sum = put64(XXH3_64bits(NULL, 0));
    uint8_t *found = memmem(bytes + at, size - at, &sum, sizeof sum);
    if (found && (size_t)(found - bytes) >= offsetof(struct disk_ptr, sum))
        memcpy(found - offsetof(struct disk_ptr, sum), &to, sizeof to);
}

static void trace_edit(struct memdev *disk, const struct target *target, const uint8_t *bytes)
{
    uint8_t old[PAGE_BYTES];
    memdev_peek(disk, target->offset, old, target->size);
    fprintf(stderr, "edit at %ju (type %u, owner %u, level %u):", (uintmax_t)target->offset,
            target->id.type, target->id.owner, target->id.level);
    for (unsigned at = 0, shown = 0; at < target->size && shown < 16; at++)
        if (old[at] != bytes[at])
            shown += fprintf(stderr, " %u:%02x>%02x", at, old[at], bytes[at]) > 0;
    fputc('\n', stderr);
}

static void apply(struct memdev *disk, const struct base *base, const struct edit *edit)
{
    const struct target *target = pick(base, edit->target), *other = pick(base, edit->other);
    const size_t at = spot_in(target, edit->spot), width = (size_t)1 << edit->width % 4;
    uint8_t bytes[PAGE_BYTES + UINT8_MAX] = {0}, source[PAGE_BYTES + UINT8_MAX] = {0};
    le64 value = {0}, old;
    memcpy(&value, &edit->other, 3 * sizeof(le16));
    memdev_peek(disk, target->offset, bytes, target->size);
    memdev_peek(disk, other->offset, source, other->size);
    memcpy(&old, bytes + at, sizeof old);

    switch ((enum edit_kind)(edit->kind % EDIT_KINDS)) {
    case EDIT_ADD:
        value = put64(get64(old) + (uint64_t)(int64_t)(int8_t)value.bytes[0]);
        /* fall through */
    case EDIT_SET:
        memcpy(bytes + at, &value, width);
        break;
    case EDIT_FILL:
        memset(bytes + at, value.bytes[0] % 2 ? 0xff : 0, edit->width % 32);
        break;
    case EDIT_COPY:
        memcpy(bytes + at, source + spot_in(other, edit->other_spot), edit->width);
        break;
    case EDIT_COPY_NEAR: /* between the slots of a table block, or the entries of a node */
        memmove(bytes + at, bytes + (at + get16(edit->other) * 4U) % target->size, edit->width);
        break;
    case EDIT_POINT:
        redirect(bytes, at, target->size, (const struct disk_block *)source);
        break;
    case EDIT_CLONE: /* all but the address, birth and owner */
        memcpy(bytes + offsetof(struct disk_header, type),
               source + offsetof(struct disk_header, type),
               PAGE_BYTES - offsetof(struct disk_header, type));
        break;
    default:
        memset(bytes, 0, target->size);
    }

    if (getenv("FUZZ_TRACE"))
        trace_edit(disk, target, bytes);
    const unsigned copies = target->offset > 0 ? 1 : edit->kind < 0xc0 ? 0xf : edit->width >> 4;
    for (unsigned copy = 0; copy < SUPER_COPIES; copy++)
        if (copies & 1U << copy)
            memdev_poke(disk, target->offset + super_offset(copy), bytes, target->size);
}

struct memdev *hostile_image(const uint8_t *data, size_t size)
{
    const struct base *base = base_for(size ? data[0] : 0);
    struct memdev *disk = memdev_copy(base->disk);
    disk->host_bytes = HOST_BYTES;
    disk->written_bytes = 0;
    for (size_t i = 0; i < MAX_EDITS && 1 + (i + 1) * EDIT_BYTES <= size; i++) {
        struct edit edit;
        memcpy(&edit, data + 1 + i * EDIT_BYTES, sizeof edit);
        apply(disk, base, &edit);
    }
    return disk;
}

struct volume *hostile_open(struct memdev *disk, enum store_mode mode)
{
    struct volume *volume;
    struct error error = {""};
    if (volume_open(&disk->device, mode, CACHE_BYTES, &volume, &error) == 0) {
        volume_freeze_clock(volume, (struct timespec){.tv_sec = 1800000000});
        return volume;
    }
    REQUIRE(error.text[0]);
    return NULL;
}

void hostile_count(void *context, const struct finding *finding)
{
    ++*(size_t *)context;
    if (getenv("FUZZ_TRACE"))
        fprintf(stderr, "found %s, inode %u%s\n", finding_code(finding->kind), finding->inode,
                finding->snapshot ? " of a snapshot" : "");
}

bool hostile_is_sound(struct memdev *disk)
{
    struct volume *volume = hostile_open(disk, STORE_READ);
    if (!volume)
        return false;
    size_t findings = 0;
    MUST(check_volume(volume,
                      &(struct check_options){.report = hostile_count, .context = &findings},
                      &(struct check_result){0}));
    volume_abandon(volume);
    return findings == 0;
}
