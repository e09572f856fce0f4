#include "tests/support/rig.h"

#include "tests/support/random.h"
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

void rig_tap(struct rig *rig, struct tap *tap, uint64_t cache_bytes,
             int (*intercept)(void *below, const struct call *call))
{
    struct error error;
    close_and_check(rig);
    tap_init(tap, &rig->disk->device, intercept, &rig->disk->device);
    MUST(volume_open(&tap->device, STORE_WRITE, cache_bytes, &rig->volume, &error));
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

#define PIECE_BYTES (32 * KIB)

uint64_t rig_write(struct rig *rig, const char *name, uint64_t seed, uint64_t size)
{
    inode_id file;
    uint64_t at = 0;
    int err = rig_try_create(rig, name, &file);
    while (!err && at < size) {
        uint8_t bytes[PIECE_BYTES];
        const size_t piece = min_u64(PIECE_BYTES, size - at);
        random_fill(seed + at, 1, bytes, piece);
        err = file_write(rig->volume, file, at, bytes, piece, WRITE_NOW);
        at += err ? 0 : piece;
    }
    REQUIRE(!err || err == -ENOSPC);
    return at;
}

void rig_expect(struct rig *rig, const char *name, uint64_t seed, uint64_t size)
{
    struct attr attr;
    MUST(namespace_lookup(rig->volume, ROOT_ID, name, &attr));
    REQUIRE((uint64_t)attr.stat.st_size == size);
    for (uint64_t at = 0; at < size; at += PIECE_BYTES) {
        uint8_t found[PIECE_BYTES], expected[PIECE_BYTES];
        size_t done;
        MUST(file_read(rig->volume, attr.stat.st_ino, at, found, sizeof found, &done));
        random_fill(seed + at, 1, expected, done);
        REQUIRE(done == min_u64(PIECE_BYTES, size - at) && memcmp(found, expected, done) == 0);
    }
}

void rig_fragment(struct volume *volume, inode_id file, unsigned count)
{
    for (uint64_t i = 0; i < count; i++)
        MUST(file_write(volume, file, i * 2 * PAGE_BYTES, (uint8_t[200]){1}, 200, WRITE_NOW));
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

uint64_t held_bytes(struct volume *volume, inode_id file)
{
    struct attr attr;
    MUST(attr_get(volume, file, &attr));
    return (uint64_t)attr.stat.st_blocks * UNIT_BYTES;
}
