/* Every name is created anew and no name holds a '/', so no path leads through a symbolic link. */
#include "reader.h"

#include <errno.h>
#include <fcntl.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/xattr.h>
#include <unistd.h>

struct extraction {
    const struct image *image;
    void *linked; /* a search tree of struct first_name */
};

struct first_name {
    uint32_t inode;
    char path[];
};

static void must(bool done, const char *action)
{
    REQUIRE(done, "cannot %s: %s", action, strerror(errno));
}

static int by_inode(const void *a, const void *b)
{
    const struct first_name *left = a, *right = b;
    return (left->inode > right->inode) - (left->inode < right->inode);
}

/* Returns the path that the inode was given earlier, or else records this one and returns NULL. */
static const char *earlier_path(struct extraction *job, const char *path, uint32_t inode)
{
    struct first_name *name = allocate(1, sizeof *name + strlen(path) + 1);

    name->inode = inode;
    memcpy(name->path, path, strlen(path));
    struct first_name **slot = tsearch(name, &job->linked, by_inode);
    REQUIRE(slot, "out of memory");
    if (*slot == name)
        return NULL;
    free(name);
    return (*slot)->path;
}

static void write_bytes(void *fd, uint64_t offset, const uint8_t *bytes, size_t size)
{
    must(pwrite(*(int *)fd, bytes, size, (off_t)offset) == (ssize_t)size, "write a file");
}

static void create_file(const struct image *image, const char *path, const struct inode *inode)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);

    must(fd >= 0 && ftruncate(fd, (off_t)inode->size) == 0, "create a file");
    data_walk(image, inode, &(struct data_visitor){.bytes = write_bytes, .context = &fd});
    must(close(fd) == 0, "write a file");
}

static void create(void *context, const char *path, const struct inode *inode)
{
    struct extraction *job = context;
    const char *earlier;

    if (S_ISDIR(inode->mode)) {
        must(inode->number == ROOT_INODE || mkdir(path, 0700) == 0, "create a directory");
    } else if (inode->links > 1 && (earlier = earlier_path(job, path, inode->number)) != NULL) {
        must(linkat(AT_FDCWD, earlier, AT_FDCWD, path, 0) == 0, "create a hard link");
    } else if (S_ISREG(inode->mode)) {
        create_file(job->image, path, inode);
    } else if (S_ISLNK(inode->mode)) {
        char target[TARGET_MAX + 1];
        link_target(job->image, inode, target);
        must(symlink(target, path) == 0, "create a symbolic link");
    } else {
        dev_t device = makedev(u32_at(inode->body), u32_at(inode->body + 4));
        must(mknod(path, (inode->mode & S_IFMT) | 0600, device) == 0, "create a special file");
    }
}

static void set_xattr(void *context, const struct xattr *xattr)
{
    must(lsetxattr(*(const char **)context, xattr->name, xattr->value, xattr->size, 0) == 0,
         "set an attribute");
}

/*
 * After a directory's contents, which would inherit its default ACL and change its times. The owner
 * comes first, since changing it drops capabilities and set-id bits.
 */
static void set_metadata(void *context, const char *path, const struct inode *inode)
{
    const struct extraction *job = context;
    const struct timespec times[] = {inode->atime, inode->mtime};

    must(lchown(path, inode->uid, inode->gid) == 0, "set an owner");
    xattr_walk(job->image, inode, &(struct xattr_visitor){.xattr = set_xattr, .context = &path});
    must(S_ISLNK(inode->mode) || chmod(path, inode->mode & 07777) == 0, "set a mode");
    must(utimensat(AT_FDCWD, path, times, AT_SYMLINK_NOFOLLOW) == 0, "set times");
}

void extract_tree(const struct image *image, const struct view *view, const char *directory)
{
    struct extraction job = {.image = image};

    must(mkdir(directory, 0700) == 0 && chdir(directory) == 0, "create the destination");
    tree_walk(image, view, &(struct tree_visitor){create, set_metadata, &job});
    tdestroy(job.linked, free);
}
