/* diff_trees against a plain comparison of two complete listings, after seeded changes. */
#include "data/file.h"
#include "history/diff.h"
#include "history/snapshot.h"
#include "names/namespace.h"
#include "names/walk.h"
#include "tests/support/random.h"
#include "tests/support/sample.h"
#include "volume/volume.h"

#include <criterion/criterion.h>

struct line {
    char path[512];
    struct stat stat;
};

typedef ARRAY(struct line) listing;

static int collect(void *context, const struct walk_entry *entry)
{
    struct line line = {.stat = entry->attr.stat};
    snprintf(line.path, sizeof line.path, "%s", entry->path);
    return entry->event == WALK_ENTRY ? ARRAY_PUSH((listing *)context, line) : entry->error;
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct line *)a)->path, ((const struct line *)b)->path);
}

static listing list(struct volume *volume, uint32_t snapshot)
{
    listing lines = {0};
    MUST(walk_tree(volume, inode_id_in(snapshot, ROOT_INODE), collect, &lines));
    ARRAY_SORT(&lines, by_path);
    return lines;
}

static int print(void *out, enum change change, const char *path)
{
    fprintf(out, "%d %s\n", change, path);
    return 0;
}

/* Each change has a time of its own, so equal times mean equal files. */
static void print_expected(struct volume *volume, uint32_t from, uint32_t to, FILE *out)
{
    listing old = list(volume, from), now = list(volume, to);
    for (size_t i = 0, j = 0; i < old.count || j < now.count;) {
        int order = i == old.count   ? 1
                    : j == now.count ? -1
                                     : by_path(&old.items[i], &now.items[j]);
        if (order < 0)
            print(out, CHANGE_REMOVED, old.items[i].path);
        else if (order > 0)
            print(out, CHANGE_ADDED, now.items[j].path);
        else if (old.items[i].stat.st_mode != now.items[j].stat.st_mode ||
                 (!S_ISDIR(old.items[i].stat.st_mode) &&
                  old.items[i].stat.st_mtime != now.items[j].stat.st_mtime))
            print(out, CHANGE_MODIFIED, old.items[i].path);
        i += order <= 0;
        j += order >= 0;
    }
    ARRAY_FREE(&old);
    ARRAY_FREE(&now);
}

/* Picks blindly, so many of these fail; that changes nothing. */
static void change_something(struct volume *volume, uint64_t *seed)
{
    static const char *const names[] = {"a", "b", "c", "d"};
    static time_t now;
    volume_freeze_clock(volume, (struct timespec){.tv_sec = ++now});
    struct volume_info info;
    volume_info(volume, &info);
    inode_id one = 1 + random_below(seed, info.inodes + 1),
             other = 1 + random_below(seed, info.inodes + 1);
    const char *name = names[random_below(seed, 4)], *other_name = names[random_below(seed, 4)];
    const uint64_t kind = random_below(seed, 12);
    if (kind < 5)
        namespace_create(volume, one, name,
                         &(struct new_inode){.mode = kind < 3 ? S_IFDIR | 0755 : S_IFREG | 0644},
                         NULL);
    else if (kind < 8)
        namespace_rename(volume, one, name, other, other_name, kind == 5 ? RENAME_EXCHANGE : 0,
                         NULL);
    else if (kind == 8)
        namespace_link(volume, one, other, name, NULL);
    else if (kind == 9 && namespace_unlink(volume, one, name) != 0)
        namespace_rmdir(volume, one, name);
    else if (kind == 10)
        file_write(volume, one, 0, "x", 1, WRITE_NOW);
    else if (one != ROOT_ID)
        attr_set(volume, one,
                 &(struct attr_change){.set = SET_MODE, .mode = random_below(seed, 0777)}, NULL);
}

static size_t compare(struct volume *volume, uint32_t from, uint32_t to)
{
    char *texts[2];
    size_t sizes[2];
    FILE *expected = open_memstream(&texts[0], &sizes[0]),
         *actual = open_memstream(&texts[1], &sizes[1]);
    print_expected(volume, from, to, expected);
    cr_assert_eq(diff_trees(volume, from, to, print, actual), 0);
    fclose(expected);
    fclose(actual);
    cr_assert_str_eq(texts[1], texts[0]);
    free(texts[0]);
    free(texts[1]);
    return sizes[0];
}

Test(diff, lists_exactly_the_paths_that_differ)
{
    size_t compared = 0;
    for (unsigned start = 1; start <= 25; start++) {
        uint64_t seed = start;
        struct memdev *disk = memdev_new();
        struct volume *volume;
        MUST(volume_format(&disk->device, &(struct volume_settings){0}, MIB, &volume));
        for (uint32_t id = 1; id <= 5; id++) {
            MUST(snapshot_create(volume, (char[]){(char)('a' + id), 0}));
            for (unsigned i = id == 1 ? 400 : 60; i > 0; i--)
                change_something(volume, &seed);
            for (uint32_t from = 1; from <= id; from++)
                compared += compare(volume, from, 0) + compare(volume, id, from);
        }
        MUST(volume_close(volume));
        memdev_free(disk);
    }
    cr_assert_gt(compared, 100000);
}

Test(diff, does_not_read_what_is_unchanged)
{
    struct memdev *disk = sample_build((struct sample_options){.files = 300, .snapshots = true});
    sample_parts parts = sample_list(disk);
    unsigned destroyed = 0;
    for (size_t i = 0; i < parts.count; i++) {
        const struct sample_part *part = &parts.items[i];
        if (part->id.type == BLOCK_TABLE && part->id.level == 0 && part->id.owner >= 2 &&
            part->id.owner < 15) {
            memdev_fill(disk, part->addr * UNIT_BYTES, PAGE_BYTES, 0);
            destroyed++;
        }
    }
    cr_assert_eq(destroyed, 13);
    struct volume *volume = sample_open(disk, STORE_READ);
    char text[256] = "";
    FILE *out = fmemopen(text, sizeof text, "w");
    cr_assert_eq(diff_trees(volume, 2, 0, print, out), 0);
    fclose(out);
    cr_assert_str_eq(text, "1 /many/file-0005\n2 /outer/inner/large\n0 /outer/second\n");
    volume_abandon(volume);
    ARRAY_FREE(&parts);
    memdev_free(disk);
}
