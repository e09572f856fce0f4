/* Changes an image as a mount would. If it checked clean before, its live tree does afterwards. */
#include "tests/fuzz/hostile.h"

#include "attr/xattr.h"
#include "data/file.h"
#include "history/snapshot.h"
#include "names/namespace.h"
#include "names/walk.h"
#include "volume/volume.h"

#include <fcntl.h>

#define MAX_PLACES 128U
#define MAX_STEPS 24U
#define STEP_BYTES 5U

struct place {
    inode_id dir, id;
    char name[MAX_NAME + 1];
};

struct trial {
    struct volume *volume;
    struct place places[MAX_PLACES];
    size_t count;
    bool rolled_back;               /* so that the live tree is what a snapshot was */
    inode_id above[MAX_PLACES + 1]; /* the directories on the path of the walk */
};

static int remember(void *context, const struct walk_entry *entry)
{
    struct trial *trial = context;
    if (entry->event != WALK_ENTRY)
        return 0;
    if (trial->count == MAX_PLACES)
        return -ENOBUFS;
    struct place *place = &trial->places[trial->count++];
    *place = (struct place){.dir = trial->above[entry->depth - 1], .id = entry->attr.stat.st_ino};
    snprintf(place->name, sizeof place->name, "%s", entry->name);
    trial->above[entry->depth] = place->id;
    return 0;
}

static void change_names(struct volume *volume, unsigned kind, const struct place *a,
                         const struct place *b, unsigned amount)
{
    char name[MAX_NAME + 1] = "";
    memset(name, 'n', 1 + amount % MAX_NAME);
    if (kind == 0)
        namespace_create(volume, a->dir, name,
                         &(struct new_inode){.mode = amount % 2 ? S_IFREG | 0644 : S_IFDIR | 0755},
                         NULL);
    if (kind == 1 && namespace_unlink(volume, a->dir, a->name) != 0)
        namespace_rmdir(volume, a->dir, a->name);
    if (kind == 2)
        namespace_rename(volume, a->dir, a->name, b->dir, amount & 4 ? name : b->name, amount % 3,
                         NULL);
    if (kind == 3)
        namespace_link(volume, a->id, b->dir, name, NULL);
}

static void change_inode(struct volume *volume, unsigned kind, inode_id id, uint64_t offset,
                         size_t size)
{
    static const uint8_t bytes[UINT8_MAX * 600] = {1, 2, 3};
    char name[32];
    snprintf(name, sizeof name, "user.attribute-%u", (unsigned)(offset % 24));
    if (kind == 0 && file_write(volume, id, offset, bytes, size, WRITE_NOW) == 0)
        file_expect_write(volume, 8 * size);
    if (kind == 1)
        attr_set(volume, id, &(struct attr_change){.set = SET_SIZE, .size = offset}, NULL);
    if (kind == 2)
        file_allocate(volume, id, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size);
    if (kind == 3)
        xattr_set(volume, id,
                  &(struct xattr_change){.name = name, .value = bytes, .size = size / 4});
    if (kind == 4)
        xattr_remove(volume, id, name);
    if (kind == 5)
        attr_set(volume, id, &(struct attr_change){.set = SET_MODE, .mode = 0750}, NULL);
}

static void change_volume(struct trial *trial, unsigned kind, unsigned amount)
{
    struct volume *volume = trial->volume;
    const char *name = (const char *[]){"first", "second", "third"}[amount % 3];
    if (kind == 0)
        snapshot_create(volume, name);
    if (kind == 1)
        snapshot_delete(volume, name);
    if (kind == 2)
        trial->rolled_back |= snapshot_rollback(volume, name) == 0;
    if (kind == 3)
        volume_settle(volume);
    for (size_t i = trial->count; kind == 4 && i-- > amount % MAX_PLACES;)
        change_names(volume, 1, &trial->places[i], NULL, 0);
}

static void run_step(struct trial *trial, const uint8_t step[STEP_BYTES])
{
    const struct place *a = &trial->places[step[1] % trial->count],
                       *b = &trial->places[step[2] % trial->count];
    const unsigned kind = step[0] % 15U;
    if (kind < 4)
        change_names(trial->volume, kind, a, b, step[3]);
    else if (kind < 10)
        change_inode(trial->volume, kind - 4, a->id, step[2] * 1024U + step[3],
                     step[4] * (size_t)(step[0] & 0x80 ? 600 : 16));
    else
        change_volume(trial, kind - 10, step[3]);
}

/* The checker reads what is shared once, so a snapshot's forged reference to it can show late. */
static bool live_tree_is_sound(struct memdev *disk)
{
    struct findings findings = findings_of_check(disk);
    bool sound = true;
    for (size_t i = 0; i < findings.all.count; i++)
        sound &= findings.all.items[i].snapshot || findings.all.items[i].kind == FOUND_DEAD_LIST;
    findings_free(&findings);
    return sound;
}

/* The input is the number of steps, the steps, and then the image. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const size_t steps = size ? min_u64(data[0] % MAX_STEPS, (size - 1) / STEP_BYTES) : 0;
    const size_t used = min_u64(size, 1 + steps * STEP_BYTES);
    struct memdev *disk = hostile_image(data + used, size - used);
    const bool was_sound = hostile_is_sound(disk);
    static struct trial trial;
    trial = (struct trial){.volume = hostile_open(disk, STORE_WRITE),
                           .places = {{ROOT_ID, ROOT_ID, "absent"}},
                           .count = 1,
                           .above = {ROOT_ID}};
    if (trial.volume) {
        walk_tree(trial.volume, ROOT_ID, remember, &trial);
        for (size_t i = 0; i < steps; i++)
            run_step(&trial, data + 1 + i * STEP_BYTES);
        volume_close(trial.volume);
        REQUIRE(!was_sound || trial.rolled_back || live_tree_is_sound(disk));
    }
    memdev_free(disk);
    return 0;
}
