/* The pages hang in a radix tree of counted nodes; a shared one is copied before it changes. */
#include "tests/support/memdev.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PAGE UINT64_C(4096)
#define FANOUT_BITS 6U
#define FANOUT (1U << FANOUT_BITS)
#define HEIGHT 6U
#define MAX_LENGTH (PAGE << FANOUT_BITS * HEIGHT)

struct memdev_node {
    atomic_size_t users;
    union {
        struct memdev_node *children[FANOUT];
        uint8_t bytes[PAGE]; /* at level 0 */
    };
};

/* Stands for every page that is reserved and not yet written. It is never freed. */
static struct memdev_node zero_page = {.users = 1};

static void *need(void *memory)
{
    if (!memory)
        abort();
    return memory;
}

static struct memdev_node *share(struct memdev_node *node)
{
    if (node)
        node->users++;
    return node;
}

static void release(struct memdev_node *node, unsigned level)
{
    if (!node || --node->users > 0 || node == &zero_page)
        return;
    for (unsigned i = 0; level > 0 && i < FANOUT; i++)
        release(node->children[i], level - 1);
    free(node);
}

/* Makes sure that `*link` is a node which nothing else uses. */
static struct memdev_node *own(struct memdev_node **link, unsigned level)
{
    struct memdev_node *old = *link;
    if (old && old->users == 1)
        return old;
    size_t size = level ? sizeof old->children : sizeof old->bytes;
    struct memdev_node *node = need(malloc(sizeof *node));
    atomic_init(&node->users, 1);
    memcpy(node->bytes, old ? old->bytes : zero_page.bytes, size);
    for (unsigned i = 0; level > 0 && i < FANOUT; i++)
        share(node->children[i]);
    release(old, level);
    return *link = node;
}

static uint64_t span(unsigned level)
{
    return PAGE << FANOUT_BITS * level;
}

static const struct memdev_node *page_at(const struct memdev *disk, uint64_t offset)
{
    const struct memdev_node *node = offset < disk->device.length ? disk->root : NULL;
    for (unsigned level = HEIGHT; node && level > 0; level--)
        node = node->children[offset / span(level - 1) % FANOUT];
    return node;
}

/* Has the host back the page at `offset`, and returns the link to it. */
static struct memdev_node **back_page(struct memdev *disk, uint64_t offset)
{
    struct memdev_node **link = &disk->root;
    for (unsigned level = HEIGHT; level > 0; level--)
        link = &own(link, level)->children[offset / span(level - 1) % FANOUT];
    if (!*link) {
        *link = share(&zero_page);
        disk->backed_bytes += PAGE;
    }
    return link;
}

static uint64_t hole_bytes(const struct memdev *disk, uint64_t offset, uint64_t size)
{
    uint64_t holes = 0;
    for (uint64_t at = round_down(offset, PAGE); at < offset + size; at += PAGE)
        holes += page_at(disk, at) ? 0 : PAGE;
    return holes;
}

static bool host_lacks(const struct memdev *disk, uint64_t bytes)
{
    return bytes > 0 && disk->backed_bytes + bytes > disk->host_bytes;
}

static void copy_out(const struct memdev *disk, uint64_t offset, uint8_t *buffer, size_t size)
{
    for (size_t done = 0, step; done < size; done += step) {
        const struct memdev_node *page = page_at(disk, offset + done);
        step = min_u64(size - done, PAGE - (offset + done) % PAGE);
        memcpy(buffer + done, (page ? page : &zero_page)->bytes + (offset + done) % PAGE, step);
    }
}

static void copy_in(struct memdev *disk, uint64_t offset, const uint8_t *bytes, size_t size)
{
    for (size_t done = 0, step; done < size; done += step) {
        struct memdev_node *page = own(back_page(disk, offset + done), 0);
        step = min_u64(size - done, PAGE - (offset + done) % PAGE);
        memcpy(page->bytes + (offset + done) % PAGE, bytes + done, step);
    }
    if (offset + size > disk->device.length)
        disk->device.length = offset + size;
}

/* Makes a hole of [from, to) below `*link`, which covers the bytes from `base` on. */
static void punch(struct memdev *disk, struct memdev_node **link, unsigned level, uint64_t base,
                  uint64_t from, uint64_t to)
{
    from = max_u64(from, base);
    to = min_u64(to, base + span(level));
    if (!*link || from >= to)
        return;
    if (level > 0) {
        struct memdev_node *node = own(link, level);
        for (unsigned i = 0; i < FANOUT; i++)
            punch(disk, &node->children[i], level - 1, base + i * span(level - 1), from, to);
    } else if (to - from < PAGE) {
        memset(own(link, 0)->bytes + (from - base), 0, to - from);
    } else {
        release(*link, 0);
        *link = NULL;
        disk->backed_bytes -= PAGE;
    }
}

static struct memdev *enter(struct device *device)
{
    struct memdev *disk = (struct memdev *)device;
    pthread_mutex_lock(&disk->lock);
    return disk;
}

static int leave(struct memdev *disk, int result)
{
    pthread_mutex_unlock(&disk->lock);
    return result;
}

static int memdev_read(struct device *device, void *buffer, size_t size, uint64_t offset)
{
    struct memdev *disk = enter(device);
    if (offset > device->length || size > device->length - offset)
        return leave(disk, -EIO);
    copy_out(disk, offset, buffer, size);
    return leave(disk, 0);
}

static bool out_of_range(const struct device *device, uint64_t offset, uint64_t size)
{
    return offset + size > (device->fixed ? device->length : MAX_LENGTH);
}

static int memdev_write(struct device *device, const struct iovec *parts, int count,
                        uint64_t offset)
{
    struct memdev *disk = enter(device);
    uint64_t size = 0;
    for (int i = 0; i < count; i++)
        size += parts[i].iov_len;
    uint64_t holes = device->fixed ? 0 : hole_bytes(disk, offset, size);
    disk->unreserved_writes += holes > 0;
    if (out_of_range(device, offset, size) || host_lacks(disk, holes))
        return leave(disk, -ENOSPC);
    for (int i = 0; i < count; offset += parts[i++].iov_len)
        copy_in(disk, offset, parts[i].iov_base, parts[i].iov_len);
    disk->written_bytes += size;
    return leave(disk, 0);
}

static int memdev_flush(struct device *device)
{
    (void)device;
    return 0;
}

static int memdev_reserve(struct device *device, uint64_t offset, uint64_t size)
{
    struct memdev *disk = enter(device);
    if (out_of_range(device, offset, size))
        return leave(disk, -ENOSPC);
    if (device->fixed)
        return leave(disk, 0);
    if (host_lacks(disk, hole_bytes(disk, offset, size)))
        return leave(disk, -ENOSPC);
    for (uint64_t at = round_down(offset, PAGE); at < offset + size; at += PAGE)
        back_page(disk, at);
    device->length = max_u64(device->length, offset + size);
    return leave(disk, 0);
}

static int memdev_discard(struct device *device, uint64_t offset, uint64_t size)
{
    struct memdev *disk = enter(device);
    if (!device->fixed)
        punch(disk, &disk->root, HEIGHT, 0, offset, offset + size);
    return leave(disk, 0);
}

static int memdev_shorten(struct device *device, uint64_t length)
{
    if (!device->fixed)
        memdev_resize((struct memdev *)device, length);
    return 0;
}

static uint64_t memdev_room(struct device *device)
{
    struct memdev *disk = enter(device);
    uint64_t room = device->fixed ? device->length : max_u64(disk->host_bytes, disk->backed_bytes);
    leave(disk, 0);
    return room;
}

static void memdev_close(struct device *device)
{
    (void)device;
}

static int memdev_lock(struct device *device, int command, struct flock *range)
{
    return fcntl(((struct memdev *)device)->locks, command, range) == 0 ? 0 : last_error();
}

static const struct device_ops memdev_ops = {
    .read = memdev_read,
    .write = memdev_write,
    .flush = memdev_flush,
    .reserve = memdev_reserve,
    .discard = memdev_discard,
    .shorten = memdev_shorten,
    .room = memdev_room,
    .lock = memdev_lock,
    .close = memdev_close,
};

struct memdev *memdev_new(void)
{
    struct memdev *disk = need(calloc(1, sizeof *disk));
    disk->device.ops = &memdev_ops;
    disk->host_bytes = UINT64_MAX;
    pthread_mutex_init(&disk->lock, NULL);
    return disk;
}

struct memdev *memdev_copy(struct memdev *original)
{
    struct memdev *disk = memdev_new();
    enter(&original->device);
    disk->device = original->device;
    disk->device.shared = false;
    disk->host_bytes = original->host_bytes;
    disk->backed_bytes = original->backed_bytes;
    disk->root = share(original->root);
    leave(original, 0);
    return disk;
}

void memdev_share(struct memdev *disk, int locks)
{
    if (disk->device.shared)
        close(disk->locks);
    disk->locks = locks;
    disk->device.shared = locks >= 0;
}

void memdev_free(struct memdev *disk)
{
    if (!disk)
        return;
    memdev_share(disk, -1);
    release(disk->root, HEIGHT);
    pthread_mutex_destroy(&disk->lock);
    free(disk);
}

void memdev_peek(struct memdev *disk, uint64_t offset, void *buffer, size_t size)
{
    copy_out(enter(&disk->device), offset, buffer, size);
    leave(disk, 0);
}

void memdev_poke(struct memdev *disk, uint64_t offset, const void *bytes, size_t size)
{
    copy_in(enter(&disk->device), offset, bytes, size);
    leave(disk, 0);
}

void memdev_fill(struct memdev *disk, uint64_t offset, uint64_t size, uint8_t byte)
{
    uint8_t bytes[PAGE];
    memset(bytes, byte, sizeof bytes);
    for (uint64_t done = 0; done < size; done += PAGE)
        memdev_poke(disk, offset + done, bytes, min_u64(PAGE, size - done));
}

void memdev_flip(struct memdev *disk, uint64_t offset)
{
    uint8_t byte;
    memdev_peek(disk, offset, &byte, 1);
    memdev_fill(disk, offset, 1, (uint8_t)~byte);
}

void memdev_resize(struct memdev *disk, uint64_t length)
{
    enter(&disk->device);
    punch(disk, &disk->root, HEIGHT, 0, length, MAX_LENGTH);
    disk->device.length = length;
    leave(disk, 0);
}
