#include "tests/support/perform.h"

#include "attr/xattr.h"
#include "data/file.h"
#include "history/snapshot.h"
#include "names/namespace.h"
#include "tests/support/importer.h"
#include "volume/upgrade.h"
#include "volume/volume.h"

static int run_create(struct volume *volume, struct step *step)
{
    struct attr attr;
    TRY(namespace_create(volume, step->dir, step->name,
                         &(struct new_inode){.mode = step->mode,
                                             .uid = step->tag,
                                             .gid = step->tag / 3,
                                             .device = step->tag,
                                             .target = (const char *)step->bytes},
                         &attr));
    step->inode = attr.stat.st_ino;
    return 0;
}

static int run_write(struct volume *volume, const struct step *step)
{
    if (!step->flags) {
        TRY(file_write(volume, step->inode, step->offset, step->bytes, step->size, WRITE_NOW));
        file_expect_write(volume, step->size);
        return 0;
    }
    uint8_t scratch[CHUNK_BYTES];
    struct encoder encoder = {0};
    struct encoded encoded;
    int err = encoder_encode(&encoder, volume_compression(volume), step->bytes, step->size, scratch,
                             &encoded);
    encoder_free(&encoder);
    return err ? err : file_write_encoded(volume, step->inode, step->offset, &encoded);
}

static int run_setattr(struct volume *volume, const struct step *step)
{
    const struct attr_change change = {
        .set = step->kind == STEP_TRUNCATE ? SET_SIZE
                                           : SET_MODE | SET_UID | SET_GID | SET_ATIME | SET_MTIME,
        .mode = step->mode,
        .uid = step->tag,
        .gid = step->tag,
        .size = step->offset,
        .atime = step_time(step),
        .mtime = step_time(step)};
    return attr_set(volume, step->inode, &change, NULL);
}

static int run_share(struct volume *volume, struct step *step)
{
    struct snapshot_info snapshot = {0};
    if (step->name[0])
        TRY(snapshot_find(volume, step->name, &snapshot));
    const struct file_copy copy = {inode_id_in(snapshot.id, step->from), step->inode,
                                   step->from_offset, step->offset, step->size};
    return file_share(volume, &copy, &step->size);
}

int step_perform(struct volume *volume, struct step *step)
{
    switch (step->kind) {
    case STEP_CREATE:
        return run_create(volume, step);
    case STEP_LINK:
        return namespace_link(volume, step->inode, step->dir, step->name, NULL);
    case STEP_UNLINK:
        return namespace_unlink(volume, step->dir, step->name);
    case STEP_RMDIR:
        return namespace_rmdir(volume, step->dir, step->name);
    case STEP_RENAME:
        return namespace_rename(volume, step->dir, step->name, step->to_dir, step->to_name,
                                (unsigned)step->flags, NULL);
    case STEP_WRITE:
        return run_write(volume, step);
    case STEP_TRUNCATE:
    case STEP_SETATTR:
        return run_setattr(volume, step);
    case STEP_ALLOCATE:
        return file_allocate(volume, step->inode, step->flags, step->offset, step->size);
    case STEP_SHARE:
        return run_share(volume, step);
    case STEP_IMPORT:
        return importer_run(volume, step);
    case STEP_SETXATTR:
        return xattr_set(
            volume, step->inode,
            &(struct xattr_change){step->name, step->bytes, step->size, step->flags, 0});
    case STEP_REMOVEXATTR:
        return xattr_remove(volume, step->inode, step->name);
    case STEP_PIN:
        volume_pin(volume, step->inode);
        return 0;
    case STEP_SYNC:
        return volume_sync(volume);
    case STEP_SETTLE:
        return volume_settle(volume);
    case STEP_UPGRADE:
        TRY(upgrade_volume(volume, &(struct error){""}));
        return volume_sync(volume); /* format 2 has had no commit yet */
    case STEP_SNAPSHOT:
        return snapshot_create(volume, step->name);
    case STEP_DELETE_SNAPSHOT:
        return snapshot_delete(volume, step->name);
    default:
        return -EINVAL;
    }
}
