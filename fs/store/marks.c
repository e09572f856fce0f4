#include "store/marks.h"

#include "base/clock.h"
#include "base/descriptor.h"
#include "base/same_file.h"
#include "store/host.h"
#include "store/lease.h"
#include "store/twin.h"

#include <fcntl.h>
#include <sys/stat.h>

#define PATIENCE_NS (60 * NS_PER_SECOND)

static int set_lock(struct device *device, short type)
{
    struct flock range = {.l_type = type, .l_start = LOCK_MARKING_BYTE, .l_len = 1};
    const int err = device_lock(device, F_OFD_SETLK, &range);
    return err == -EACCES ? -EAGAIN : err;
}

static int take_lock(struct device *device)
{
    int err;
    for (const uint64_t deadline = clock_ns() + PATIENCE_NS;
         (err = set_lock(device, F_WRLCK)) == -EAGAIN && clock_ns() < deadline;)
        nanosleep(&(struct timespec){.tv_nsec = 5 * NS_PER_MS}, NULL);
    return err;
}

int marks_freeze(struct store *store)
{
    return store->device->shared ? take_lock(store->device) : 0;
}

void marks_thaw(struct store *store)
{
    if (store->device->shared)
        set_lock(store->device, F_UNLCK);
}

static int read_page(struct device *device, uint64_t image, struct disk_marks *marks)
{
    const int err = twin_read(device, MARKS_PAGE, image, marks, NULL);
    if (err)
        *marks = (struct disk_marks){0};
    return err == -ENOENT ? 0 : err;
}

int marks_read(struct store *store, struct disk_marks *marks)
{
    *marks = (struct disk_marks){0};
    if (store_is_format1(store))
        return 0;
    lease_drop_cache(store->device); /* it needs no lock, since one copy is always whole */
    return read_page(store->device, store->image, marks);
}

bool marks_have(const struct disk_marks *marks, uint32_t snapshot)
{
    for (size_t i = 0; i < COUNT_OF(marks->snapshots); i++)
        if (get32(marks->snapshots[i]) == snapshot)
            return true;
    return false;
}

static le32 *find_slot(struct store *store, struct disk_marks *marks, marks_test *is_gone)
{
    for (size_t i = 0; i < COUNT_OF(marks->snapshots); i++)
        if (get32(marks->snapshots[i]) == 0)
            return &marks->snapshots[i];
    for (size_t i = 0; i < COUNT_OF(marks->snapshots); i++)
        if (is_gone(store, get32(marks->snapshots[i])))
            return &marks->snapshots[i];
    return NULL;
}

static int add(struct device *device, struct store *store, uint32_t snapshot, marks_test *is_gone)
{
    struct stat read_file, written_file;
    if (fstat(host_fd(store->device), &read_file) != 0 ||
        fstat(host_fd(device), &written_file) != 0)
        return last_error();
    if (!same_file_status(&read_file, &written_file))
        return -ESTALE;
    TRY(take_lock(device));
    struct disk_marks marks;
    TRY(read_page(device, store->image, &marks));
    if (marks_have(&marks, snapshot))
        return 0;
    le32 *slot = find_slot(store, &marks, is_gone);
    if (!slot)
        return -EMLINK;
    *slot = put32(snapshot);
    return twin_write(device, MARKS_PAGE, store->image, &marks);
}

int marks_add(struct store *store, const char *path, uint32_t snapshot, marks_test *is_gone)
{
    struct disk_marks marks;
    struct device *device;
    if (marks_read(store, &marks) == 0 && marks_have(&marks, snapshot))
        return 0;
    const int fd = descriptor_lift(open(path, O_RDWR | O_CLOEXEC));
    TRY(fd < 0 ? last_error() : host_adopt(fd, &device));
    const int err = add(device, store, snapshot, is_gone);
    device_close(device);
    return err;
}
