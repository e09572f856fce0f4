#include "store/base.h"

#include "base/descriptor.h"
#include "format/checksum.h"
#include "format/geometry.h"
#include "format/refs.h"
#include "store/host.h"
#include "store/twin.h"

#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

static int refuse_stranger(struct error *error)
{
    return ERROR_SET(error, -EMEDIUMTYPE, "that is not the image that it was branched from");
}

/* The kernel's own filesystems have regular files that wait or act when they are read. */
static bool is_plain_file(int handle)
{
    struct stat file;
    struct statfs host;
    return fstat(handle, &file) == 0 && S_ISREG(file.st_mode) &&
           (uint64_t)file.st_size >= group_fixed_units(0) * UNIT_BYTES &&
           fstatfs(handle, &host) == 0 && host.f_type != PROC_SUPER_MAGIC &&
           host.f_type != SYSFS_MAGIC && host.f_type != DEBUGFS_MAGIC &&
           host.f_type != TRACEFS_MAGIC;
}

static int check_identity(const char *path, uint64_t image, struct error *error)
{
    const int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0)
        return error_from(error, last_error());
    bool same = false;
    for (unsigned copy = 0; copy < SUPER_COPIES && !same; copy++) {
        struct disk_super super;
        same = pread(fd, &super, sizeof super, (off_t)super_offset(copy)) == sizeof super &&
               memcmp(super.magic, FORMAT_MAGIC, sizeof super.magic) == 0 &&
               checksum_image_id(&super) == image && !super_is_branch(&super);
    }
    close(fd);
    return same ? 0 : refuse_stranger(error);
}

/* Through /proc, so that the file cannot be exchanged once it has been looked at. */
static int open_device(int handle, const char *path, uint64_t image, struct device **device,
                       struct error *error)
{
    char self[64];
    snprintf(self, sizeof self, "/proc/self/fd/%d", handle);
    if (!is_plain_file(handle))
        return refuse_stranger(error);
    if (access(self, F_OK) == 0)
        path = self;
    TRY(check_identity(path, image, error));
    return host_open(path, LOCK_TO_READ, device, error);
}

int base_open(const char *path, uint64_t image, struct base **result, struct error *error)
{
    struct device *device;
    const int handle = descriptor_lift(open(path, O_PATH | O_CLOEXEC));
    if (handle < 0)
        return error_from(error, last_error());
    int err = open_device(handle, path, image, &device, error);
    close(handle);
    TRY(err);
    struct base *base = calloc(1, sizeof *base);
    if (!base) {
        device_close(device);
        return error_from(error, -ENOMEM);
    }
    if (!realpath(path, base->path))
        snprintf(base->path, sizeof base->path, "%s", path);
    err = store_open(&base->store, device, STORE_READ, 0, error);
    if (!err && (base->store.image != image || super_is_branch(&base->store.super)))
        err = refuse_stranger(error);
    if (err)
        base_close(base);
    else
        *result = base;
    return err;
}

void base_close(struct base *base)
{
    if (base)
        store_close(&base->store);
    free(base);
}

static int refuse_pointer(void *context, struct disk_ptr *ptr, struct block_id id)
{
    (void)context, (void)id;
    return get64(ptr->addr) & BASE_BIT ? ERR_STRUCTURE : 0;
}

static int refuse_data(void *context, struct data_ref ref)
{
    (void)context;
    return get64(*ref.addr) & BASE_BIT ? ERR_STRUCTURE : 0;
}

int base_rule_out(struct disk_block *block)
{
    const struct ref_visitor visitor = {refuse_pointer, refuse_data, NULL};
    return block->header.type == BLOCK_MAP ? 0 : refs_of_block(block, &visitor);
}

static void tag(le64 *addr)
{
    *addr = put64(get64(*addr) | BASE_BIT);
}

static int tag_pointer(void *context, struct disk_ptr *ptr, struct block_id id)
{
    (void)context, (void)id;
    tag(&ptr->addr);
    return 0;
}

static int tag_data(void *context, struct data_ref ref)
{
    (void)context;
    tag(ref.addr);
    return 0;
}

int base_adopt_block(struct disk_block *block)
{
    if (!block_is_of_view(block->header.type))
        return ERR_STRUCTURE;
    TRY(base_rule_out(block));
    tag(&block->header.addr);
    return refs_of_block(block, &(struct ref_visitor){tag_pointer, tag_data, NULL});
}

void base_adopt_view(struct disk_view *view)
{
    refs_of_view(view, &(struct ref_visitor){.block = tag_pointer});
}

uint64_t base_limit(const struct base *base)
{
    return BASE_BIT + get64(base->store.super.length);
}

int base_read(const struct store *branch, uint64_t addr, uint64_t offset, void *buffer, size_t size)
{
    if (addr + div_up(offset + size, UNIT_BYTES) > base_limit(branch->base))
        return ERR_STRUCTURE;
    const int err = device_read(branch->base->store.device, buffer, size,
                                (addr - BASE_BIT) * UNIT_BYTES + offset);
    /* A repair must not give up what the base may well deliver next time. */
    return err == -EIO && branch->mode == STORE_REPAIR ? -EREMOTEIO : err;
}

int base_save_record(struct store *branch)
{
    TRY(twin_write(branch->device, BASE_PAGE, branch->image, &branch->base->record));
    branch->base->record_is_damaged = false;
    return 0;
}
