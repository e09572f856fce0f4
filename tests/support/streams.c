#include "tests/support/streams.h"

#include "history/receive.h"
#include "history/send.h"
#include "tests/support/findings.h"
#include "tests/support/sample.h"
#include "tests/support/state.h"
#include "volume/compact.h"

static int64_t append(void *context, void *bytes, size_t size)
{
    struct tape *tape = context;
    MUST(ARRAY_RESERVE(&tape->bytes, size));
    memcpy(tape->bytes.items + tape->bytes.count, bytes, size);
    tape->bytes.count += size;
    return (int64_t)size;
}

static int64_t play(void *context, void *bytes, size_t size)
{
    struct tape *tape = context;
    size = min_u64(size, tape->bytes.count - tape->at);
    if (size > 0)
        memcpy(bytes, tape->bytes.items + tape->at, size);
    tape->at += size;
    return (int64_t)size;
}

struct stream_channel tape_writing(struct tape *tape)
{
    return (struct stream_channel){append, tape};
}

struct stream_channel tape_reading(struct tape *tape)
{
    tape->at = 0;
    return (struct stream_channel){play, tape};
}

void tape_send(struct tape *tape, struct volume *volume, const char *since, const char *name)
{
    struct error error;
    const struct send_request request = {
        .name = name, .since = since, .channel = tape_writing(tape)};
    MUST(send_snapshot(volume, &request, &error));
}

int tape_receive(struct tape *tape, struct device *device, struct error *error)
{
    struct receiver *receiver;
    struct volume *volume;
    TRY(receive_open(tape_reading(tape), (struct observer){0}, &receiver, error));
    int err = volume_open(device, STORE_BATCH, 4 * MIB, &volume, error);
    if (!err && (err = receive_into(receiver, volume, error)) != 0)
        volume_abandon(volume);
    else if (!err)
        err = error_from(error, volume_close(volume));
    receive_close(receiver);
    return err;
}

void tape_unwrap(struct tape *tape, struct parcel *all)
{
    static struct parcel part;
    struct error error;
    struct stream stream = {
        .channel = tape_reading(tape), .progress = &(struct observer_progress){0}, .error = &error};
    MUST(stream_read_header(&stream));
    all->record_bytes = all->data_bytes = 0;
    while (tape->at < tape->bytes.count) {
        MUST(stream_read(&stream, &part));
        REQUIRE(all->record_bytes + part.record_bytes <= PARCEL_RECORD_BYTES &&
                all->data_bytes + part.data_bytes <= PARCEL_DATA_BYTES);
        memcpy(all->records + all->record_bytes, part.records, part.record_bytes);
        memcpy(all->data + all->data_bytes, part.data, part.data_bytes);
        all->record_bytes += part.record_bytes;
        all->data_bytes += part.data_bytes;
    }
    stream_free(&stream);
}

void tape_wrap(struct tape *tape, struct parcel *parcel)
{
    struct error error;
    struct stream stream = {
        .channel = tape_writing(tape), .progress = &(struct observer_progress){0}, .error = &error};
    MUST(stream_write_header(&stream));
    MUST(stream_write(&stream, parcel));
    stream_free(&stream);
}

uint64_t image_digest(struct memdev *disk)
{
    struct state state = {0};
    struct volume *volume = sample_open(disk, STORE_READ);
    MUST(state_read(volume, &state));
    const uint64_t digest = state_digest(&state);
    state_free(&state);
    volume_abandon(volume);
    return digest;
}

struct memdev *empty_image(struct volume_settings settings)
{
    struct memdev *disk = memdev_new();
    struct volume *volume;
    MUST(volume_format(&disk->device, &settings, MIB, &volume));
    MUST(volume_close(volume));
    return disk;
}

void compact_in_memory(struct memdev **disk)
{
    struct memdev *copy = memdev_new();
    struct volume *volume = sample_open(*disk, STORE_READ);
    MUST(compact_volume(volume, &copy->device, (struct observer){0}));
    volume_abandon(volume);
    REQUIRE(checks_clean(copy));
    memdev_free(*disk);
    *disk = copy;
}

uint64_t image_used_bytes(struct memdev *disk)
{
    struct volume *volume = sample_open(disk, STORE_READ);
    const uint64_t units = get64(volume_store(volume)->super.used);
    volume_abandon(volume);
    return units * UNIT_BYTES;
}
