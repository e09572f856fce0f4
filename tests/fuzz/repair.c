/* Repairs an image. Whatever opens can be repaired, and then checks clean. */
#include "tests/fuzz/hostile.h"

#include "repair/repair.h"
#include "volume/volume.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct memdev *disk = hostile_image(data, size);
    struct volume *volume = hostile_open(disk, STORE_REPAIR);
    if (volume) {
        MUST(repair_volume(
            volume, &(struct check_options){.report = hostile_count, .context = &(size_t){0}},
            &(struct check_result){0}));
        volume_abandon(volume);
        REQUIRE(checks_clean(disk));
    }
    memdev_free(disk);
    return 0;
}
