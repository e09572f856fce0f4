/*
 * Receives a stream whose records have been edited, and whose checksums are good. It must build a
 * consistent image, or be refused and change nothing.
 *
 * The input's first byte chooses the stream, and each five that follow are an edit.
 */
#include "history/snapshot.h"
#include "tests/support/findings.h"
#include "tests/support/sample.h"
#include "tests/support/streams.h"
#include "tests/support/workload.h"

#define MAX_RECORDS 4096U

/* A whole snapshot and a difference, of a plain image and of a compressed one. */
static struct original {
    struct memdev *target;
    struct parcel parcel;
} originals[4];

static void add_original(struct original *original, struct workload *work, struct memdev *target,
                         const char *since, struct step snapshot)
{
    struct tape tape = {0};
    struct error error;
    MUST(workload_step(work, snapshot));
    tape_send(&tape, work->volume, since, snapshot.name);
    tape_unwrap(&tape, &original->parcel);
    original->target = memdev_copy(target);
    MUST(tape_receive(&tape, &target->device, &error));
    ARRAY_FREE(&tape.bytes);
}

static void prepare(void)
{
    for (size_t level = 0; level < 2; level++) {
        const struct workload_options options = {
            .seed = 3 + level,
            .mix = {.names = 50,
                    .contents = 25,
                    .attributes = 15,
                    .shares = 15,
                    .imports = 4,
                    .inodes = 20,
                    .write_bytes = 10000},
            .settings = {.zstd_level = (unsigned)level, .max_keys = 8, .hash_bits = 4}};
        struct memdev *source = memdev_new(), *target = empty_image(options.settings);
        struct workload *work = workload_start(&source->device, &options);
        workload_run(work, 80);
        add_original(&originals[2 * level], work, target, NULL,
                     (struct step){.kind = STEP_SNAPSHOT, .name = "old"});
        workload_run(work, 50);
        add_original(&originals[2 * level + 1], work, target, "old",
                     (struct step){.kind = STEP_SNAPSHOT, .name = "new"});
        workload_end(work);
        memdev_free(source);
        memdev_free(target);
    }
}

struct copy {
    uint8_t kind, *body, *data;
    size_t size, data_size;
};

static struct parcel bodies, edited;
static struct copy records[MAX_RECORDS];
static size_t count;

static void split(const struct parcel *parcel)
{
    struct parcel_reader reader = {.parcel = parcel};
    struct record record;
    memcpy(bodies.records, parcel->records, parcel->record_bytes);
    memcpy(bodies.data, parcel->data, parcel->data_bytes);
    count = 0;
    for (size_t data_at = 0; parcel_next(&reader, &record) == 0; data_at = reader.data_at)
        records[count++] =
            (struct copy){(uint8_t)record.kind, bodies.records + reader.at - record.size,
                          bodies.data + data_at, record.size, reader.data_at - data_at};
}

static void edit(const uint8_t bytes[5])
{
    struct copy *record = &records[(size_t)(bytes[1] | bytes[2] << 8) % count];
    struct copy *other = &records[(size_t)(bytes[3] | bytes[4] << 8) % count];
    const struct copy copy = *other;
    const size_t after = count - (size_t)(record - records) - 1;
    uint8_t nowhere = 0, *byte = record->size ? &record->body[bytes[3] % record->size] : &nowhere;
    switch (bytes[0] % 9) {
    case 0:
        *byte = bytes[4];
        break;
    case 1:
        *byte = (uint8_t)(*byte + (bytes[4] % 2 ? 1 : -1));
        break;
    case 2:
        memmove(record, record + 1, after * sizeof *record);
        count -= count > 1;
        break;
    case 3:
        memmove(record + 1, record, (after + 1) * sizeof *record);
        *record = copy;
        count++;
        break;
    case 4:
        *other = *record;
        *record = copy;
        break;
    case 5: /* two entries trade their inodes */
        for (size_t i = 0;
             i < min_u64(sizeof(struct disk_dirent), min_u64(record->size, other->size)); i++) {
            const uint8_t was = record->body[i];
            record->body[i] = other->body[i];
            other->body[i] = was;
        }
        break;
    case 6:
        record->kind = bytes[4];
        break;
    case 7:
        record->size = min_u64(record->size, bytes[4]);
        break;
    default:
        if (record->data_size)
            record->data[bytes[3] % record->data_size] = bytes[4];
    }
}

static void join(void)
{
    struct parcel_writer writer = {.parcel = &edited};
    edited.record_bytes = edited.data_bytes = 0;
    for (const struct copy *record = records; record < records + count; record++) {
        if (edited.record_bytes + sizeof(struct record_header) + record->size >
                PARCEL_RECORD_BYTES ||
            edited.data_bytes + record->data_size > PARCEL_DATA_BYTES)
            return;
        MUST(parcel_add(&writer, record->kind, record->body, record->size, NULL, 0));
        memcpy(parcel_add_data(&writer, record->data_size), record->data, record->data_size);
    }
}

/* Deleting the base shows whether what the two share was counted right. */
static void require_consistent(struct memdev *disk)
{
    REQUIRE(checks_clean(disk));
    struct volume *volume = sample_open(disk, STORE_WRITE);
    const int err = snapshot_delete(volume, "old");
    REQUIRE(err == 0 || err == -ENOENT);
    MUST(volume_close(volume));
    REQUIRE(checks_clean(disk));
}

static bool has_old_commit(struct memdev *disk, struct memdev *before)
{
    struct disk_super supers[2];
    struct super_health health;
    struct error error;
    MUST(super_load(&disk->device, &supers[0], &health, &error));
    MUST(super_load(&before->device, &supers[1], &health, &error));
    return get64(supers[0].sequence) == get64(supers[1].sequence);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!originals[0].target)
        prepare();
    const unsigned choice = size ? data[0] : 0;
    const struct original *original = &originals[choice % COUNT_OF(originals)];
    const bool edits_wrapping = choice >= 240;
    struct tape tape = {0};
    split(&original->parcel);
    for (size_t at = 1; !edits_wrapping && at + 5 <= size && count < MAX_RECORDS; at += 5)
        edit(data + at);
    join();
    tape_wrap(&tape, &edited);
    for (size_t at = 1; edits_wrapping && at + 2 <= size; at += 2)
        tape.bytes.items[data[at] % tape.bytes.count] = data[at + 1];

    struct memdev *disk = memdev_copy(original->target);
    struct error error;
    const int err = tape_receive(&tape, &disk->device, &error);
    REQUIRE(!err || (size > 2 && error.text[0] && !error_is_damage(err)));
    if (err)
        REQUIRE(has_old_commit(disk, original->target) && checks_clean(disk));
    else
        require_consistent(disk);
    memdev_free(disk);
    ARRAY_FREE(&tape.bytes);
    return 0;
}
