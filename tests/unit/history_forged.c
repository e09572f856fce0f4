/* Streams that are damaged, or have good checksums and bad records. */
#include "attr/xattr.h"
#include "history/snapshot.h"
#include "tests/support/rig.h"
#include "tests/support/streams.h"

#include <criterion/criterion.h>
#include <zstd.h>

/* The target's snapshot "base" has /a/b and /file. */
enum {
    A = 2,
    B,
    FILE_INODE,
    FRESH
};

static struct memdev *target;
static uint64_t digest, base_identity;
static struct parcel parcel;
static struct parcel_writer writer = {.parcel = &parcel};

static void add(enum record_kind kind, const void *head, size_t size, const char *text)
{
    MUST(parcel_add(&writer, kind, head, size, text, strlen(text)));
}

#define ADD(kind, type, ...) add(kind, &(struct type){__VA_ARGS__}, sizeof(struct type), "")

static void inode(uint32_t number, mode_t mode, uint64_t size)
{
    ADD(RECORD_INODE, record_inode, .number = put32(number), .mode = put16((uint16_t)mode),
        .size = put64(size));
}

static void link_to(const char *name, uint32_t number, mode_t type)
{
    add(RECORD_LINK, &(struct disk_dirent){put32(number), (uint8_t)(type >> 12)},
        sizeof(struct disk_dirent), name);
}

static void unlink_name(const char *name)
{
    add(RECORD_UNLINK, NULL, 0, name);
}

static struct record_piece piece(uint64_t offset, uint32_t length)
{
    return (struct record_piece){put64(offset), put32(length)};
}

static void data(uint64_t offset, uint32_t length, int byte)
{
    ADD(RECORD_DATA, record_piece, put64(offset), put32(length));
    memset(parcel_add_data(&writer, length), byte, length);
}

static void frame(uint32_t length, size_t plain_size, size_t cut)
{
    static const uint8_t zeros[2 * CHUNK_BYTES];
    uint8_t bytes[256];
    const size_t size = ZSTD_compress(bytes, sizeof bytes, zeros, plain_size, 1) - cut;
    ADD(RECORD_FRAME, record_slice, .piece = piece(0, length), .stored = put32((uint32_t)size),
        .frame = put64(1));
    memcpy(parcel_add_data(&writer, size), bytes, size);
}

static void begin(void)
{
    parcel.record_bytes = parcel.data_bytes = 0;
    add(RECORD_BEGIN,
        &(struct record_begin){.id = put64(1), .base_id = put64(base_identity), .name_length = 3},
        sizeof(struct record_begin), "newbase");
}

static void set_up(void)
{
    struct rig rig = rig_start((struct volume_settings){0});
    struct snapshot_record record;
    struct attr attr;
    MUST(namespace_create(rig.volume, ROOT_ID, "a", &(struct new_inode){.mode = S_IFDIR}, &attr));
    MUST(namespace_create(rig.volume, A, "b", &(struct new_inode){.mode = S_IFDIR}, &attr));
    rig_write(&rig, "file", 1, 3 * PAGE_BYTES);
    MUST(snapshot_create(rig.volume, "base"));
    MUST(snapshot_find_record(rig.volume, "base", &record));
    MUST(volume_close(rig.volume));
    target = rig.disk;
    digest = image_digest(target);
    base_identity = record.identity;
    begin();
}

static void tear_down(void)
{
    memdev_free(target);
}

TestSuite(forged, .init = set_up, .fini = tear_down);

static void assert_refused(struct tape *tape, const char *cause)
{
    struct error error;
    const int err = tape_receive(tape, &target->device, &error);
    cr_assert(err == -EPROTO || err == -EPROTONOSUPPORT, "%s: gave %d", cause, err);
    cr_assert(strstr(error.text, cause), "'%s' lacks '%s'", error.text, cause);
    cr_assert(image_digest(target) == digest && checks_clean(target));
}

static struct tape end(uint32_t inodes)
{
    struct tape tape = {0};
    ADD(RECORD_END, record_end, put32(inodes));
    tape_wrap(&tape, &parcel);
    begin();
    return tape;
}

static void refused(const char *cause)
{
    struct tape tape = end(4);
    assert_refused(&tape, cause);
    ARRAY_FREE(&tape.bytes);
}

Test(forged, every_cut_and_every_flipped_byte_is_noticed)
{
    inode(ROOT_INODE, S_IFDIR, 0);
    link_to("fresh", FRESH, S_IFREG);
    inode(FRESH, S_IFREG, 200);
    data(0, 200, 'x');
    struct tape tape = end(5);
    const size_t size = tape.bytes.count;
    for (size_t at = 0; at < size; at++) {
        tape.bytes.count = at;
        assert_refused(&tape, at ? "cut short" : "empty");
        tape.bytes.count = size;
        tape.bytes.items[at] ^= 0x10;
        assert_refused(&tape, "stream");
        tape.bytes.items[at] ^= 0x10;
    }
    MUST(ARRAY_PUSH(&tape.bytes, '\n'));
    assert_refused(&tape, "followed by something");
    tape.bytes.count = size;
    struct error error;
    cr_assert_eq(tape_receive(&tape, &target->device, &error), 0, "%s", error.text);
    cr_assert(checks_clean(target));
    ARRAY_FREE(&tape.bytes);
}

Test(forged, names_must_make_a_tree)
{
    inode(ROOT_INODE, S_IFDIR, 0);
    unlink_name("a");
    inode(B, S_IFDIR, 0);
    link_to("a", A, S_IFDIR);
    refused("lies within itself");

    inode(FRESH, S_IFDIR, 0);
    link_to("self", FRESH, S_IFDIR);
    refused("lies within itself");

    inode(ROOT_INODE, S_IFDIR, 0);
    link_to("again", B, S_IFDIR);
    refused("with several");

    inode(ROOT_INODE, S_IFDIR, 0);
    unlink_name("a");
    ADD(RECORD_FREE, record_free, put32(A));
    refused("directory with no name");

    inode(FRESH, S_IFIFO, 0);
    refused("has no name");

    ADD(RECORD_FREE, record_free, put32(FILE_INODE));
    refused("is missing or of another type");

    inode(ROOT_INODE, S_IFDIR, 0);
    unlink_name("file");
    link_to("new", FILE_INODE, S_IFIFO);
    link_to("stale", FILE_INODE, S_IFREG);
    inode(FILE_INODE, S_IFIFO, 0);
    refused("is missing or of another type");

    inode(ROOT_INODE, S_IFREG, 0);
    refused("is the root");
}

Test(forged, entries_must_be_possible)
{
    const char *const names[] = {"", ".", "..", "x/y"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        inode(A, S_IFDIR, 0);
        link_to(names[i], FILE_INODE, S_IFREG);
        refused("that none can have");
    }
    inode(A, S_IFDIR, 0);
    link_to("up", ROOT_INODE, S_IFDIR);
    refused("that none can have");

    inode(A, S_IFDIR, 0);
    link_to("b", FILE_INODE, S_IFREG);
    refused("two entries of one name");

    inode(A, S_IFDIR, 0);
    unlink_name("c");
    refused("lacks an entry");

    inode(FILE_INODE, S_IFREG, 0);
    link_to("b", B, S_IFDIR);
    refused("out of place");

    inode(FILE_INODE, S_IFREG, 0);
    ADD(RECORD_NAMES, record_names, .links = put32(7));
    refused("out of place");
}

Test(forged, inodes_must_be_possible)
{
    inode(B, S_IFDIR, 0);
    inode(A, S_IFDIR, 0);
    refused("out of order");

    inode(FILE_INODE, S_IFREG, MAX_FILE_BYTES + 1);
    refused("that none can have");

    inode(FRESH, S_IFLNK, 200);
    data(0, 100, 'x');
    refused("with a NUL");

    inode(A, S_IFDIR, 0);
    add(RECORD_XATTR, &(uint8_t){sizeof XATTR_ACCESS_ACL - 1}, 1, XATTR_ACCESS_ACL "nonsense");
    refused("has an ACL");

    struct tape tape = end(9);
    assert_refused(&tape, "wrong count");
    ARRAY_FREE(&tape.bytes);
}

Test(forged, data_must_lie_within_its_file_and_its_frame)
{
    const struct record_piece pieces[] = {piece(1, 10), piece(2 * CHUNK_BYTES, 1),
                                          piece(CHUNK_BYTES - PAGE_BYTES, 2 * PAGE_BYTES)};
    for (size_t i = 0; i < COUNT_OF(pieces); i++) {
        inode(FILE_INODE, S_IFREG, 2 * CHUNK_BYTES);
        data(get64(pieces[i].offset), get32(pieces[i].length), 'x');
        refused("misaligned, or past its end");
    }
    const size_t frames[][2] = {{2 * CHUNK_BYTES, 0}, {PAGE_BYTES, 1}, {PAGE_BYTES - 1, 0}};
    for (size_t i = 0; i < COUNT_OF(frames); i++) {
        inode(FILE_INODE, S_IFREG, PAGE_BYTES);
        frame(PAGE_BYTES, frames[i][0], frames[i][1]);
        refused("frame");
    }
    inode(FILE_INODE, S_IFREG, PAGE_BYTES);
    ADD(RECORD_SLICE, record_slice, .piece = piece(0, 1), .frame = put64(1));
    refused("whose number is wrong");

    /* Either would free a frame that a later record could use. */
    inode(FILE_INODE, S_IFREG, PAGE_BYTES);
    frame(PAGE_BYTES, PAGE_BYTES, 0);
    data(0, 1, 'x');
    refused("out of order");
    inode(FILE_INODE, S_IFREG, PAGE_BYTES);
    frame(PAGE_BYTES, PAGE_BYTES, 0);
    ADD(RECORD_HOLE, record_hole, put64(0), put64(PAGE_BYTES));
    refused("out of place");

    const uint32_t originals[][3] = {{0, FILE_INODE, 0},
                                     {1, A, 0},
                                     {1, FRESH, 0},
                                     {2, FILE_INODE, 0},
                                     {1, FILE_INODE, 3 * PAGE_BYTES}};
    for (size_t i = 0; i < COUNT_OF(originals); i++) {
        inode(FILE_INODE, S_IFREG, PAGE_BYTES);
        ADD(RECORD_CLONE, record_clone, piece(0, 1), put32(originals[i][0]), put32(originals[i][1]),
            put64(originals[i][2]));
        refused("shares data that is not there");
    }
}
