/* Repairs an image. Whatever opens can be repaired, given room, and then checks clean. */
#include "tests/fuzz/hostile.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct memdev *disk = hostile_image(data, size);
    struct volume *volume = hostile_open(disk, STORE_REPAIR);
    if (volume) {
        const bool capped = get64(volume_store(volume)->super.cap) != 0;
        int err = repair_volume(
            volume, &(struct check_options){.report = hostile_count, .context = &(size_t){0}},
            &(struct check_result){0});
        volume_abandon(volume);
        if (err != -ENOSPC || !capped) {
            MUST(err);
            REQUIRE(checks_clean(disk));
        }
    }
    memdev_free(disk);
    return 0;
}
