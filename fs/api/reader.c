#include "api/reader.h"

#include "api/reserved.h"

#include <stdlib.h>

struct reader_device {
    struct device device;
    struct btreefs_reader reader;
};

static int reader_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    const struct btreefs_reader *reader = &((struct reader_device *)device)->reader;
    if (offset > reader->size || size > reader->size - offset)
        return -EIO;
    int err = reader->read(reader->context, buffer, size, offset);
    return err > 0 ? -EIO : err;
}

static uint64_t reader_room(struct device *device)
{
    return device->length;
}

static void reader_close(struct device *device)
{
    free(device);
}

int reader_open(const struct btreefs_reader *reader, struct device **device, struct error *error)
{
    static const struct device_ops ops = {
        .read = reader_read, .room = reader_room, .close = reader_close};
    TRY(RESERVED_CHECK(reader, error));
    struct reader_device *made = malloc(sizeof *made);
    if (!made)
        return error_from(error, -ENOMEM);
    *made = (struct reader_device){
        {.ops = &ops, .length = reader->size, .fixed = true, .foreign = true}, *reader};
    *device = &made->device;
    return 0;
}
