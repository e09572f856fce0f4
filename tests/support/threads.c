#include "tests/support/threads.h"

#include "attr/xattr.h"
#include "base/clock.h"
#include "history/snapshot.h"
#include "names/readahead.h"
#include "tests/support/random.h"
#include "tests/support/rig.h"
#include "volume/background.h"
#include "volume/volume.h"

#define WRITERS 3U
#define VERSIONS 250U
#define FILE_BYTES (CHUNK_BYTES + 3 * PAGE_BYTES + 99)

/* Each writer has a file that it overwrites whole, and a name that it renames new files over. */
struct shared {
    struct rig rig;
    inode_id files[WRITERS];
    atomic_uint returned[WRITERS]; /* the last version whose write has */
    atomic_uint next_writer, finished;
};

static void make_version(uint32_t version, uint8_t bytes[FILE_BYTES])
{
    random_fill(version, version % 3 ? 16 : 1, bytes, FILE_BYTES);
    memcpy(bytes, &version, sizeof version);
}

/* The file must hold one whole version, and none older than `least`. */
static void expect_version(struct volume *volume, inode_id file, uint32_t least)
{
    uint8_t found[FILE_BYTES], expected[FILE_BYTES];
    uint32_t version;
    size_t done;
    MUST(file_read(volume, file, 0, found, sizeof found, &done));
    readahead_next_file(volume, file);
    memcpy(&version, found, sizeof version);
    make_version(version, expected);
    REQUIRE(version >= least && done == FILE_BYTES && memcmp(found, expected, done) == 0);
}

static void replace_by_rename(struct rig *rig, unsigned writer, uint32_t version)
{
    const struct numbered draft = numbered(100 + writer), name = numbered(200 + writer);
    const inode_id file = rig_create(rig, draft.text);
    MUST(file_write(rig->volume, file, 500, &version, sizeof version, WRITE_NOW));
    MUST(xattr_set(rig->volume, file,
                   &(struct xattr_change){"user.v", &version, sizeof version, 0, 0}));
    MUST(namespace_rename(rig->volume, ROOT_ID, draft.text, ROOT_ID, name.text, 0, NULL));
}

static void *write_versions(void *context)
{
    struct shared *shared = context;
    struct volume *volume = shared->rig.volume;
    const unsigned writer = shared->next_writer++;
    uint8_t bytes[FILE_BYTES];
    for (uint32_t version = 1; version <= VERSIONS; version++) {
        make_version(version, bytes);
        MUST(file_write(volume, shared->files[writer], 0, bytes, sizeof bytes, WRITE_NOW));
        shared->returned[writer] = version;
        file_expect_write(volume, sizeof bytes);
        replace_by_rename(&shared->rig, writer, version);
        if (version % 16 == writer)
            MUST(volume_sync(volume));
    }
    shared->finished++;
    return NULL;
}

struct holder {
    struct volume *volume;
    unsigned count;
    inode_id held[WRITERS];
};

static int hold_replaced(void *context, const struct listed *entry)
{
    struct holder *holder = context;
    if (strtoul(entry->name, NULL, 10) >= 200) {
        REQUIRE(holder->count < WRITERS);
        volume_pin(holder->volume, holder->held[holder->count++] = entry->id);
    }
    return entry->attr_error;
}

/* A name that is renamed over never goes missing, and a held file outlives its name. */
static void expect_replaced_files(struct volume *volume, inode_id root)
{
    struct holder holder = {.volume = volume};
    MUST(namespace_list(volume, root, 0, true, hold_replaced, &holder));
    REQUIRE(holder.count == WRITERS);
    for (unsigned i = 0; i < WRITERS; i++) {
        uint32_t in_data, in_xattr;
        size_t size;
        MUST(file_read(volume, holder.held[i], 500, &in_data, sizeof in_data, &size));
        MUST(xattr_get(volume, holder.held[i], "user.v", &in_xattr, sizeof in_xattr, &size));
        REQUIRE(in_data == in_xattr);
        MUST(volume_unpin(volume, holder.held[i], 1));
    }
}

static void *read_versions(void *context)
{
    struct shared *shared = context;
    do {
        for (unsigned i = 0; i < WRITERS; i++)
            expect_version(shared->rig.volume, shared->files[i], shared->returned[i]);
        expect_replaced_files(shared->rig.volume, ROOT_ID);
        REQUIRE(used_bytes(shared->rig.volume) > 0);
    } while (shared->finished < WRITERS);
    return NULL;
}

/* What a kill right after each commit would leave must be whole, and hold what had returned. */
static void *commit_and_check(void *context)
{
    struct shared *shared = context;
    do {
        const uint32_t least = shared->returned[0];
        MUST(volume_settle(shared->rig.volume));
        struct memdev *copy = memdev_copy(shared->rig.disk);
        REQUIRE(checks_clean(copy));
        struct volume *volume = sample_open(copy, STORE_READ);
        expect_version(volume, shared->files[0], least);
        volume_abandon(volume);
        memdev_free(copy);
    } while (shared->finished < WRITERS);
    return NULL;
}

static void *take_snapshots(void *context)
{
    struct shared *shared = context;
    struct volume *volume = shared->rig.volume;
    unsigned turn = 0;
    do {
        const uint32_t least = shared->returned[1];
        struct snapshot_info info;
        MUST(snapshot_create(volume, numbered(turn).text));
        MUST(snapshot_find(volume, numbered(turn).text, &info));
        if (turn > 0)
            MUST(snapshot_delete(volume, numbered(turn - 1).text));
        MUST(snapshot_measure(volume, &info));
        expect_version(volume, inode_id_in(info.id, (uint32_t)shared->files[1]), least);
        expect_replaced_files(volume, inode_id_in(info.id, ROOT_INODE));
        turn++;
    } while (shared->finished < WRITERS);
    MUST(snapshot_delete(volume, numbered(turn - 1).text));
    return NULL;
}

static void run_threads(void *(*const roles[])(void *), size_t count, void *context)
{
    pthread_t threads[8];
    REQUIRE(count <= COUNT_OF(threads));
    for (size_t i = 0; i < count; i++)
        MUST(pthread_create(&threads[i], NULL, roles[i], context));
    for (size_t i = 0; i < count; i++)
        pthread_join(threads[i], NULL);
}

void threads_do_all_at_once(struct volume_settings settings, uint64_t cache_bytes)
{
    struct shared shared = {.rig = rig_start(settings)};
    struct rig *rig = &shared.rig;
    const uint64_t empty = used_bytes(rig->volume);
    uint8_t bytes[FILE_BYTES];
    make_version(0, bytes);
    for (unsigned i = 0; i < WRITERS; i++) {
        shared.files[i] = rig_create(rig, numbered(i).text);
        MUST(file_write(rig->volume, shared.files[i], 0, bytes, sizeof bytes, WRITE_NOW));
        replace_by_rename(rig, i, 0);
    }
    struct error error;
    MUST(volume_close(rig->volume));
    MUST(volume_open(&rig->disk->device, STORE_WRITE, cache_bytes, &rig->volume, &error));

    MUST(background_start(rig->volume, &(struct background_policy){.commit_ns = 10 * NS_PER_MS}));

    void *(*const roles[])(void *) = {read_versions,  read_versions,  commit_and_check,
                                      take_snapshots, write_versions, write_versions,
                                      write_versions};
    run_threads(roles, COUNT_OF(roles), &shared);
    background_stop(rig->volume);
    for (unsigned i = 0; i < WRITERS; i++) {
        expect_version(rig->volume, shared.files[i], VERSIONS);
        MUST(namespace_unlink(rig->volume, ROOT_ID, numbered(i).text));
        MUST(namespace_unlink(rig->volume, ROOT_ID, numbered(200 + i).text));
    }
    REQUIRE(used_bytes(rig->volume) == empty);
    rig_end(rig);
}

struct removal {
    struct rig rig;
    unsigned files;
    atomic_uint next, refused;
};

static void *remove_files(void *context)
{
    struct removal *removal = context;
    for (unsigned turn; (turn = removal->next++) < removal->files;) {
        const unsigned number = (unsigned)(turn * UINT64_C(1000003) % removal->files);
        removal->refused +=
            namespace_unlink(removal->rig.volume, ROOT_ID, numbered(number).text) != 0;
    }
    return NULL;
}

/* The space that one thread waits for can be taken by another before it gets its turn. */
unsigned threads_empty_a_full_image(void)
{
    struct removal removal = {
        .rig = rig_start((struct volume_settings){.cap_bytes = 8 * MIB, .max_keys = 3})};
    inode_id file;
    while (rig_try_create(&removal.rig, numbered(removal.files).text, &file) == 0)
        removal.files++;
    MUST(background_start(removal.rig.volume, &(struct background_policy){.commit_ns = NS_PER_MS}));
    void *(*const roles[])(void *) = {remove_files, remove_files, remove_files, remove_files,
                                      remove_files, remove_files, remove_files, remove_files};
    run_threads(roles, COUNT_OF(roles), &removal);
    rig_end(&removal.rig);
    return removal.refused;
}
