/* Checks an image. The checker always finishes, and never writes. */
#include "tests/fuzz/hostile.h"

#include "volume/volume.h"

static void look_at(void *context, const struct finding *finding)
{
    *(uint64_t *)context += !finding->known;
    REQUIRE(finding_code(finding->kind) && !finding_is_repair(finding->kind));
    REQUIRE(!finding->path || finding->path[0] == '/');
    REQUIRE(!finding->snapshot || verify_name(finding->snapshot, strlen(finding->snapshot)));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct memdev *disk = hostile_image(data, size);
    struct volume *volume = hostile_open(disk, STORE_READ);
    if (volume) {
        uint64_t reported = 0;
        struct check_result result;
        MUST(check_volume(volume,
                          &(struct check_options){.metadata_only = size > 0 && data[0] & 0x80,
                                                  .report = look_at,
                                                  .context = &reported},
                          &result));
        REQUIRE(reported == result.problems);
        volume_abandon(volume);
    }
    REQUIRE(disk->written_bytes == 0);
    memdev_free(disk);
    return 0;
}
