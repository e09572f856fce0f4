/*
 * An image in a real file, on hosts that misbehave. The suite is linked with --wrap for the calls
 * that stand in for a host without fallocate.
 */
#include "store/host.h"
#include "tests/support/rig.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <unistd.h>

static char directory[] = "/tmp/btreefs-host-XXXXXX";

static void enter(void)
{
    cr_assert(mkdtemp(directory) && chdir(directory) == 0);
}

static void leave(void)
{
    unlink("img");
    unlink("other");
    rmdir(directory);
}

TestSuite(host, .init = enter, .fini = leave);

static struct rig open_image(const char *path, enum store_mode mode)
{
    struct rig rig = {0};
    struct error error;
    MUST(volume_open_path(path, mode, MIB, &rig.volume, &error));
    return rig;
}

static struct rig make_image(const char *path)
{
    struct device *device;
    struct volume *volume;
    MUST(host_adopt(open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600), &device));
    MUST(volume_format(device, &(struct volume_settings){0}, MIB, &volume));
    MUST(volume_close(volume));
    return open_image(path, STORE_WRITE);
}

/* ---- The image goes away ---- */

static void delete_it(void)
{
    MUST(unlink("img"));
}

static void rename_another_over_it(void)
{
    MUST(rename("other", "img"));
}

static void copy_another_over_it(void)
{
    static char bytes[128 * KIB];
    const int from = open("other", O_RDONLY | O_CLOEXEC), to = open("img", O_WRONLY | O_CLOEXEC);
    REQUIRE(read(from, bytes, sizeof bytes) == sizeof bytes &&
            write(to, bytes, sizeof bytes) == sizeof bytes);
    close(from);
    close(to);
}

static void empty_it(void)
{
    MUST(truncate("img", 0));
}

static void fails_from_then_on(void (*lose)(void), bool still_readable)
{
    MUST(volume_close(make_image("other").volume));
    struct rig rig = make_image("img");
    rig_write(&rig, "committed", 1, MIB);
    MUST(volume_sync(rig.volume));
    rig_write(&rig, "pending", 2, MIB);
    lose();
    cr_assert_eq(volume_sync(rig.volume), ERR_IMAGE_GONE);
    cr_assert_eq(rig_try_create(&rig, "later", &(inode_id){0}), ERR_IMAGE_GONE);
    if (still_readable) {
        rig_expect(&rig, "committed", 1, MIB);
        rig_expect(&rig, "pending", 2, MIB);
    }
    cr_assert_eq(volume_close(rig.volume), ERR_IMAGE_GONE);
    unlink("img");
    unlink("other");
}

Test(host, once_the_image_is_deleted_or_replaced_changes_and_commits_fail)
{
    fails_from_then_on(delete_it, true);
    fails_from_then_on(rename_another_over_it, true);
    fails_from_then_on(copy_another_over_it, false);
    fails_from_then_on(empty_it, false);
}

Test(host, a_change_notices_that_without_a_commit_and_a_commit_without_a_change)
{
    struct rig rig = make_image("img");
    delete_it();
    cr_assert_eq(rig_try_create(&rig, "file", &(inode_id){0}), ERR_IMAGE_GONE);
    volume_abandon(rig.volume);
    rig = make_image("img");
    delete_it();
    cr_assert_eq(volume_close(rig.volume), ERR_IMAGE_GONE);
}

Test(host, renaming_the_image_is_harmless)
{
    struct rig rig = make_image("img");
    MUST(rename("img", "other"));
    rig_write(&rig, "file", 1, MIB);
    cr_assert_eq(volume_close(rig.volume), 0);
    rig = open_image("other", STORE_READ);
    rig_expect(&rig, "file", 1, MIB);
    volume_abandon(rig.volume);
}

/* ---- No fallocate, and a lack of space shows only at a flush ---- */

static uint64_t late_host_bytes; /* 0 for the real host */

int __real_fallocate64(int fd, int mode, off_t offset, off_t size);
int __wrap_fallocate64(int fd, int mode, off_t offset, off_t size)
{
    if (!late_host_bytes)
        return __real_fallocate64(fd, mode, offset, size);
    errno = EOPNOTSUPP;
    return -1;
}

/* What does not fit is lost, from the end of the file backwards. */
int __real_fdatasync(int fd);
int __wrap_fdatasync(int fd)
{
    struct stat status;
    if (!late_host_bytes)
        return __real_fdatasync(fd);
    REQUIRE(fstat(fd, &status) == 0);
    if ((uint64_t)status.st_blocks * 512 <= late_host_bytes)
        return 0;
    for (off_t at = status.st_size; at > 0 && (uint64_t)status.st_blocks * 512 > late_host_bytes;) {
        at -= (off_t)PAGE_BYTES;
        uint8_t page[PAGE_BYTES];
        REQUIRE(pread(fd, page, sizeof page, at) == sizeof page);
        /* Data would be lost here; only zeros may be at risk. */
        if (page[0] == 0 && memcmp(page, page + 1, sizeof page - 1) == 0)
            MUST(__real_fallocate64(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at,
                                    sizeof page));
        REQUIRE(fstat(fd, &status) == 0);
    }
    errno = ENOSPC;
    return -1;
}

static void fills_up_and_loses_nothing(struct rig rig)
{
    rig_write(&rig, "early", 1, 100000);
    const uint64_t fitted = rig_write(&rig, "large", 2, 32 * MIB);
    cr_assert(fitted > MIB && fitted < late_host_bytes);
    cr_assert_eq(volume_sync(rig.volume), 0);
    rig_expect(&rig, "large", 2, fitted);
    cr_assert_eq(namespace_unlink(rig.volume, ROOT_ID, "large"), 0);
    cr_assert_eq(volume_close(rig.volume), 0);
    rig = open_image("img", STORE_READ);
    rig_expect(&rig, "early", 1, 100000);
    volume_abandon(rig.volume);
}

Test(host, without_fallocate_a_full_host_fails_the_write_and_not_the_commit)
{
    late_host_bytes = 8 * MIB;
    fills_up_and_loses_nothing(make_image("img"));
}

Test(host, so_it_does_for_a_sparse_copy)
{
    struct rig rig = make_image("img");
    rig_write(&rig, "hole", 1, 12 * MIB);
    rig_write(&rig, "last", 1, MIB);
    MUST(namespace_unlink(rig.volume, ROOT_ID, "hole"));
    MUST(volume_close(rig.volume));
    late_host_bytes = 6 * MIB;
    fills_up_and_loses_nothing(open_image("img", STORE_WRITE));
}
