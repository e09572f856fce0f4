/* Opens an image in each mode. Opening to read writes nothing, and none spoils a sound image. */
#include "tests/fuzz/hostile.h"

#include "history/snapshot.h"
#include "volume/volume.h"

static void open_and_close(struct memdev *disk, enum store_mode mode)
{
    struct volume *volume = hostile_open(disk, mode);
    if (!volume)
        return;
    struct volume_info info;
    volume_info(volume, &info);
    REQUIRE(strnlen(info.label, sizeof info.label) <= MAX_LABEL);
    REQUIRE(info.used_bytes <= info.total_bytes);
    snapshot_count(volume, &info.snapshots);
    if (mode == STORE_READ)
        snapshot_select(volume, "first", &(struct error){""});
    if (mode == STORE_READ || mode == STORE_WRITE)
        volume_close(volume);
    else
        volume_abandon(volume);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct memdev *disk = hostile_image(data, size);
    if (size > 0 && data[0] >= 0xf0)
        memdev_resize(disk, disk->device.length * data[size - 1] / 256);
    disk->device.fixed = size > 0 && data[0] & 0x08;
    open_and_close(disk, STORE_READ);
    REQUIRE(disk->written_bytes == 0);

    struct memdev *before = memdev_copy(disk);
    open_and_close(disk, STORE_BATCH);
    open_and_close(disk, STORE_REPAIR);
    open_and_close(disk, STORE_WRITE);
    if (disk->written_bytes > 0 && hostile_is_sound(before))
        REQUIRE(checks_clean(disk));
    memdev_free(before);
    memdev_free(disk);
    return 0;
}
