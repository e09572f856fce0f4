#include "tests/support/rig.h"

#include "volume/volume.h"

struct rig rig_start(struct volume_settings settings)
{
    struct rig rig = {.disk = memdev_new()};
    MUST(volume_format(&rig.disk->device, &settings, MIB, &rig.volume));
    rig_reopen(&rig);
    return rig;
}

static void close_and_check(struct rig *rig)
{
    MUST(volume_close(rig->volume));
    REQUIRE(checks_clean(rig->disk));
    REQUIRE(rig->disk->unreserved_writes == 0);
}

void rig_reopen(struct rig *rig)
{
    close_and_check(rig);
    rig->volume = sample_open(rig->disk, STORE_WRITE);
}

void rig_end(struct rig *rig)
{
    close_and_check(rig);
    memdev_free(rig->disk);
}

int rig_try_create(struct rig *rig, const char *name, inode_id *file)
{
    struct attr attr;
    TRY(namespace_create(rig->volume, ROOT_ID, name, &(struct new_inode){.mode = S_IFREG | 0644},
                         &attr));
    *file = attr.stat.st_ino;
    return 0;
}

inode_id rig_create(struct rig *rig, const char *name)
{
    inode_id file;
    MUST(rig_try_create(rig, name, &file));
    return file;
}

struct numbered numbered(unsigned number)
{
    struct numbered name;
    snprintf(name.text, sizeof name.text, "%u", number);
    return name;
}

uint64_t used_bytes(struct volume *volume)
{
    struct volume_info info;
    volume_info(volume, &info);
    return info.used_bytes;
}

uint64_t held_bytes(struct volume *volume, inode_id node)
{
    struct attr attr;
    MUST(attr_get(volume, node, &attr));
    return (uint64_t)attr.stat.st_blocks * UNIT_BYTES;
}
