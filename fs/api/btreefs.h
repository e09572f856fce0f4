/*
 * libbtreefs: reads and writes btreefs images in the calling process, with no mount and no root.
 *
 *     btreefs *image;
 *     if (btreefs_create("data.img", &(struct btreefs_options){.compress = "zstd"}, &image) != 0 ||
 *         btreefs_write_file(image, "train/1.jpg", jpeg, size, BTREEFS_PARENTS) != 0 ||
 *         btreefs_close(image) != 0)
 *         errx(1, "%s", btreefs_message());
 *
 * Build with `pkg-config --cflags --libs btreefs`.
 *
 * ERRORS. A function returns 0 or a negative errno, and btreefs_message() then has the cause in
 * words. Besides the errors of the system call that it resembles, any function can give:
 *
 *     -EBADMSG  the image is damaged; what does not depend on that part can still be read
 *     -EIO      the host, or the caller's read function, failed; so do -EREMOTEIO and others
 *     -ENOSPC   the image is at its cap, or the host is full
 *     -EROFS    a change through a read-only handle, or after a write to the host has failed
 *     -ENOLINK  the image file was deleted or replaced while it was open for writing
 *     -EBADF    a writable handle in the child of a fork
 *     -ENOMEM
 *
 * All that is read is checked against a checksum, and any image is safe to open. The library never
 * prints, exits, maps the image or touches signals. Under a limit on file sizes, ignore SIGXFSZ.
 *
 * CHANGES. A call that fails changes nothing, except where it says so. Changes show at once through
 * their handle, and reach the image all together at btreefs_commit or btreefs_close. Until then a
 * crash, btreefs_discard or btreefs_abandon leaves the image as it was, however much has been
 * written. So the space of what was committed and is then removed or overwritten comes back only
 * with the next commit: on a full image, commit and try again.
 *
 * PATHS. A path within an image starts at its root, with or without a leading '/'. Names are any
 * bytes but '/' and NUL, up to 255. Symlinks are followed as the system calls of the same name do,
 * and neither they nor ".." can leave the image. Permissions are kept but not checked. What is
 * created belongs to the owner of its directory, and no umask applies.
 *
 * SHARING. An image has at most one writer, among all handles, mounts and programs, and any number
 * of readers. A reader sees the last commit as of its opening, until btreefs_refresh, and keeps the
 * space of that commit from being reused. An image in format 1, or on a block device, has either
 * the writer or the readers. Otherwise opening waits up to three seconds, and gives -EBUSY.
 *
 * BRANCHES, which 'btreefsctl branch' makes, are opened like any image file, and open their base
 * for reading. That gives -ENXIO if the base is missing or has changed.
 *
 * THREADS. Any thread may call any function at any time, except that nothing may run during or
 * after the call that closes its handle, or during one that refreshes it. Reads run in parallel,
 * also beside a change. A thread needs 1 MiB of stack. A callback may call the library, unless it
 * says otherwise.
 *
 * FORK. A read-only handle and its files work in both processes, and keep their commit until both
 * have closed it or run another program. A writable one stays the parent's: in the child every
 * call fails, and closing or abandoning it only frees the handle.
 *
 * STRUCTS. Zero those that you fill: later versions give their `reserved` fields a meaning, and
 * this one gives -EINVAL if any is set. Those that a callback gets may grow at their end.
 */
#ifndef BTREEFS_H
#define BTREEFS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The library's version, such as "2.0.0". */
const char *btreefs_version(void);

/* The cause of this thread's last error, as one line of printable UTF-8 that names the image and
 * the path. It is valid until the thread's next call. */
const char *btreefs_message(void);

/* The same for a program that words its own messages: it does not start with the image and the
 * call's path, and other names in it are the bytes that they are, printable or not. */
const char *btreefs_cause(void);

/* ---- Opening and closing ---- */

typedef struct btreefs btreefs;

/* Names a commit, for another thread or process. See btreefs_get_commit. */
struct btreefs_commit_token {
    uint8_t bytes[512];
};

struct btreefs_options {
    uint64_t cache_bytes; /* the most that is kept of directories and inodes; 0 for 256 MiB */

    /* "zstd", "zstd:LEVEL" or "none", for new data. btreefs_create makes it the image's default.
     * NULL takes that default. */
    const char *compress;

    const char *snapshot; /* read this one instead of the live tree; only with BTREEFS_READ */

    /* For btreefs_create; the others ignore them. */
    uint64_t cap_bytes;  /* the most that the image may grow to; 0 for no cap */
    const char *label;   /* up to 63 bytes; may be NULL */
    const uint8_t *uuid; /* 16 bytes; NULL for a random one */

    /* Read this commit, which must be the newest or still be open somewhere, or give -ESTALE. */
    const struct btreefs_commit_token *commit;

    uint64_t reserved[7];
};

enum btreefs_mode {
    BTREEFS_READ,
    BTREEFS_WRITE
};

/* In these three, `options` may be NULL, and is not needed after the call. */

/* Opens an image file or block device. This reads only the superblocks, and for a writer the index
 * of the free space. Gives -EINVAL if it is no image, -EBADMSG if it has lost its start or its end,
 * and -ENOTSUP if it is of a later version. */
int btreefs_open(const char *file, enum btreefs_mode mode, const struct btreefs_options *options,
                 btreefs **image);

/* Makes an empty image, commits it, and opens it for writing. Gives -EEXIST if `file` exists. */
int btreefs_create(const char *file, const struct btreefs_options *options, btreefs **image);

/* An image that is no file, such as an object in a store. Nothing can lock it: if it changes
 * while it is open, reads may fail with -EBADMSG, but never give other bytes. */
struct btreefs_reader {
    /* Reads exactly `size` bytes, and returns 0 or a negative errno. Several threads may call it at
     * once, the library's own among them. It must not use the handle that it serves. */
    int (*read)(void *context, void *buffer, size_t size, uint64_t offset);
    void *context;
    uint64_t size;    /* of the image */
    const char *name; /* for messages; may be NULL */
    uint64_t reserved[4];
};

/* Opens read-only, through the caller's function. `context` must outlive the handle. */
int btreefs_open_reader(const struct btreefs_reader *reader, const struct btreefs_options *options,
                        btreefs **image);

/* Moves a read-only handle on to the newest commit of the file that now has its name. On failure it
 * stays where it was. Gives -EBUSY while it has open files, -ENOENT if its snapshot has been
 * deleted, and -EOPNOTSUPP after btreefs_open_reader. Does nothing on a writable handle. */
int btreefs_refresh(btreefs *image);

/* The commit that a read-only handle reads, so that workers can open the same. */
int btreefs_get_commit(btreefs *image, struct btreefs_commit_token *token);

/* Makes all changes so far durable. Does nothing on a read-only handle. */
int btreefs_commit(btreefs *image);

/* Drops all changes since the last commit; the handle goes on from there. Does nothing on a
 * read-only handle. Gives -EBUSY as btreefs_snapshot_rollback does. */
int btreefs_discard(btreefs *image);

/* Commits, and frees the handle whether or not that worked. Close its files first. Takes NULL. */
int btreefs_close(btreefs *image);

/* The same without committing: what was not committed is dropped. */
void btreefs_abandon(btreefs *image);

struct btreefs_info {
    char label[64];
    uint8_t uuid[16];
    uint32_t format_version;
    uint32_t zstd_level; /* for new data; 0 for none */
    uint32_t writable;
    /* Not 0 if the superblocks were so damaged that the image's last commit may be lost. */
    uint32_t may_be_stale;
    int64_t created;                      /* seconds since 1970 */
    uint64_t cap_bytes, length_bytes;     /* of the file; a cap of 0 is none */
    uint64_t used_bytes, available_bytes; /* as df shows them */
    uint64_t inodes, directories;
    uint64_t data_bytes; /* the contents of files */
    uint64_t commit_id;  /* tells the last commit from all others, of this image or any */
    uint64_t held_bytes; /* kept from reuse by readers of older commits */
    /* Tells the snapshot that is read from all others, and is the same in backups. 0 for none. */
    uint64_t snapshot_id;
    uint64_t uncommitted; /* not 0 if there are changes since the last commit */
    uint64_t reserved[4];
};

int btreefs_get_info(btreefs *image, struct btreefs_info *info);

/* ---- Flags. Each function says which it takes; any other gives -EINVAL. ---- */

/* None has a bit of a mode or of the BTREEFS_SET fields, so swapped arguments are refused. */
enum {
    BTREEFS_NOFOLLOW = 1 << 16,  /* mean a symlink at the end of the path, and not its target */
    BTREEFS_PARENTS = 1 << 17,   /* make missing parents, mode 755; they stay if the rest fails */
    BTREEFS_EXCLUSIVE = 1 << 18, /* give -EEXIST if it exists */
    BTREEFS_CREATE = 1 << 19,    /* make the file, with mode 644, if it does not exist */
    BTREEFS_TRUNCATE = 1 << 20,  /* empty the file */
    BTREEFS_DIRECTORY = 1 << 21, /* remove an empty directory, and nothing else */
    BTREEFS_RECURSIVE = 1 << 22, /* remove whatever it is, with all that it holds */
    BTREEFS_XATTR_REPLACE = 1 << 23,  /* give -ENODATA if the attribute does not exist */
    BTREEFS_WITH_STAT = 1 << 24,      /* list attributes too */
    BTREEFS_DELETE_NEWER = 1 << 25,   /* roll back though that deletes newer snapshots */
    BTREEFS_BREAK_BRANCHES = 1 << 26, /* delete a snapshot though it has branches */
};

/* ---- Attributes ---- */

struct btreefs_time {
    int64_t seconds; /* since 1970 */
    int64_t nanoseconds;
};

struct btreefs_stat {
    uint64_t inode;
    uint64_t size;
    uint64_t stored_bytes; /* what it takes of the image */
    uint32_t mode;         /* type and permissions, as in st_mode */
    uint32_t links, uid, gid;
    uint32_t device_major, device_minor;
    struct btreefs_time atime, mtime, ctime;
    uint64_t reserved[4];
};

/* Takes BTREEFS_NOFOLLOW. */
int btreefs_stat(btreefs *image, const char *path, unsigned flags, struct btreefs_stat *stat);

enum {
    BTREEFS_SET_MODE = 1 << 0, /* the permissions */
    BTREEFS_SET_UID = 1 << 1,
    BTREEFS_SET_GID = 1 << 2,
    BTREEFS_SET_ATIME = 1 << 3,
    BTREEFS_SET_MTIME = 1 << 4,
};

/* chmod, chown and utimens: sets the `fields` to what `values` has. Takes BTREEFS_NOFOLLOW. */
int btreefs_set_stat(btreefs *image, const char *path, unsigned flags, unsigned fields,
                     const struct btreefs_stat *values);

/* ---- Whole files ---- */

/* Reads up to `size` bytes from `offset`. *done is less only at the end of the file. */
int btreefs_read(btreefs *image, const char *path, uint64_t offset, void *buffer, size_t size,
                 size_t *done);

/* Reads all of a file, and sets *size to its size. If that is over `capacity`, it reads nothing and
 * gives -ERANGE. */
int btreefs_read_into(btreefs *image, const char *path, void *buffer, size_t capacity,
                      size_t *size);

/* Reads all of a file into memory from malloc, which the caller frees. A NUL follows the data. */
int btreefs_read_file(btreefs *image, const char *path, void **data, size_t *size);

struct btreefs_request {
    const char *path;
    /* The results, as from btreefs_read_file. After an error `data` is NULL. */
    void *data;
    size_t size;
    int error;
    uint64_t reserved[4];
};

/*
 * Reads many files. Where the host is slow, as over a network, up to 32 are read at once, in
 * threads that end before it returns. Every request is tried, and the result is the error of the
 * first that failed. Free the data of the others in any case.
 */
int btreefs_read_many(btreefs *image, struct btreefs_request *requests, size_t count);

/* Makes `data` the contents of a file. One that exists keeps its owner, mode and other names; a new
 * one gets mode 644. Takes BTREEFS_PARENTS and BTREEFS_EXCLUSIVE. */
int btreefs_write_file(btreefs *image, const char *path, const void *data, size_t size,
                       unsigned flags);

/* Writes into a file that exists, all or nothing. A gap before `offset` becomes a hole. */
int btreefs_write(btreefs *image, const char *path, uint64_t offset, const void *data, size_t size);

int btreefs_truncate(btreefs *image, const char *path, uint64_t size);

/* Gives `to` the contents of the file `from`, which lies in `snapshot` unless that is NULL. In
 * format 2 both then share the data, so it takes little time and space. Creates `to`, and takes
 * flags, as btreefs_write_file does. Gives -EINVAL if both are one file. After -ENOSPC or -EIO,
 * `to` may hold just a part. */
int btreefs_copy_file(btreefs *image, const char *snapshot, const char *from, const char *to,
                      unsigned flags);

/* ---- Open files, for many calls on one file. It stays the same one if it is renamed or removed.
 */

typedef struct btreefs_file btreefs_file;

/* Opens a regular file. Takes BTREEFS_CREATE, BTREEFS_EXCLUSIVE, BTREEFS_TRUNCATE and
 * BTREEFS_PARENTS. It can be written if the image can. */
int btreefs_file_open(btreefs *image, const char *path, unsigned flags, btreefs_file **file);

/* Takes NULL. */
void btreefs_file_close(btreefs_file *file);

/* These work as the functions for paths do. */
int btreefs_file_stat(btreefs_file *file, struct btreefs_stat *stat);
int btreefs_file_read(btreefs_file *file, uint64_t offset, void *buffer, size_t size, size_t *done);
int btreefs_file_write(btreefs_file *file, uint64_t offset, const void *data, size_t size);
int btreefs_file_truncate(btreefs_file *file, uint64_t size);

/* Writes at the end, whatever other threads append. `end`, unless NULL, gets the new size. */
int btreefs_file_append(btreefs_file *file, const void *data, size_t size, uint64_t *end);

/* As copy_file_range(2), between files of one handle. Pages that line up in both are shared. `done`
 * is less than `size` at the end of `from`, and counts what was copied also after an error. */
int btreefs_file_copy(btreefs_file *from, uint64_t from_offset, btreefs_file *to,
                      uint64_t to_offset, uint64_t size, uint64_t *done);

/* ---- Directories and names ---- */

struct btreefs_entry {
    const char *name;
    uint64_t inode;
    uint32_t type;                   /* the S_IFMT bits of its mode */
    const struct btreefs_stat *stat; /* with BTREEFS_WITH_STAT; a symlink's own */
};

/*
 * Calls `each` for the entries of a directory, without "." and "..", in an order that depends on
 * the image. An entry is valid during the call. A nonzero result ends the listing, and is returned.
 * Whatever changes meanwhile, each entry that stays is met once. Takes BTREEFS_WITH_STAT.
 */
int btreefs_list(btreefs *image, const char *path, unsigned flags,
                 int (*each)(void *context, const struct btreefs_entry *entry), void *context);

/* Takes BTREEFS_PARENTS, with which a directory that exists is no error. */
int btreefs_mkdir(btreefs *image, const char *path, uint32_t mode, unsigned flags);

/* Makes a FIFO, a socket, a device or an empty file. `mode` has the type and the permissions, and
 * the two numbers count for a device. Takes BTREEFS_PARENTS. */
int btreefs_mknod(btreefs *image, const char *path, uint32_t mode, uint32_t device_major,
                  uint32_t device_minor, unsigned flags);

/* unlink; or rmdir with BTREEFS_DIRECTORY; or rm -r with BTREEFS_RECURSIVE, which can fail part
 * way. */
int btreefs_remove(btreefs *image, const char *path, unsigned flags);

/* Replaces `to` as rename does. Takes BTREEFS_EXCLUSIVE. */
int btreefs_rename(btreefs *image, const char *from, const char *to, unsigned flags);

/* Gives `existing` the second name `path`. A symlink is not followed. */
int btreefs_link(btreefs *image, const char *existing, const char *path);

int btreefs_symlink(btreefs *image, const char *target, const char *path);

/* The target comes from malloc, and the caller frees it. */
int btreefs_readlink(btreefs *image, const char *path, char **target);

/* ---- Extended attributes, ACLs included. Each takes BTREEFS_NOFOLLOW. ---- */

/* The value comes from malloc, and the caller frees it. Gives -ENODATA if there is none. */
int btreefs_get_xattr(btreefs *image, const char *path, unsigned flags, const char *name,
                      void **value, size_t *size);

/* The names, each ended by a NUL, in `size` bytes from malloc, which the caller frees. */
int btreefs_list_xattrs(btreefs *image, const char *path, unsigned flags, char **names,
                        size_t *size);

/* `name` starts with "user.", "trusted." or "security.", or is an ACL's. A value has up to 64 KiB.
 * Also takes BTREEFS_EXCLUSIVE or BTREEFS_XATTR_REPLACE. */
int btreefs_set_xattr(btreefs *image, const char *path, unsigned flags, const char *name,
                      const void *value, size_t size);

int btreefs_remove_xattr(btreefs *image, const char *path, unsigned flags, const char *name);

/* ---- Snapshots. To read one, open the image with the option `snapshot`. ---- */

/* These three COMMIT all changes so far, and then their own. */
int btreefs_snapshot_create(btreefs *image, const char *name);

/* Gives -ETXTBSY if branches were made from it, unless with BTREEFS_BREAK_BRANCHES; and -EXDEV for
 * the one that a branch started as. */
int btreefs_snapshot_delete(btreefs *image, const char *name, unsigned flags);

/* Makes a snapshot the live tree. If there are newer ones it gives -ENOTEMPTY, or with
 * BTREEFS_DELETE_NEWER deletes them as btreefs_snapshot_delete does, whose flag it takes too. Gives
 * -EBUSY while a file is open, or a listing or the reading of an extended attribute is under way.
 */
int btreefs_snapshot_rollback(btreefs *image, const char *name, unsigned flags);

struct btreefs_snapshot {
    const char *name;
    int64_t created;       /* seconds since 1970 */
    uint64_t unique_bytes; /* what deleting it would free */
    uint32_t damaged;      /* not 0 if a repair has found parts of it unreadable */
    uint32_t branched;     /* not 0 if branches have been made from it */
};

/* Calls `each` from the oldest to the newest, as btreefs_list does. */
int btreefs_snapshot_list(btreefs *image,
                          int (*each)(void *context, const struct btreefs_snapshot *snapshot),
                          void *context);

/* ---- Import, export and check ---- */

struct btreefs_progress {
    const char *phase; /* such as "importing"; the counts start anew with each */
    uint64_t files, bytes;
    uint64_t total_bytes; /* 0 if unknown */
};

/* A warning, or the reason why an entry was left out. */
struct btreefs_notice {
    const char *message, *cause; /* as btreefs_message and btreefs_cause would give it */
};

/* Its functions run in the calling thread, may be NULL, and must not use the job's handle. */
struct btreefs_observer {
    /* Called often. A nonzero result cancels the job, which then gives -ECANCELED. */
    int (*progress)(void *context, const struct btreefs_progress *progress);
    void (*notice)(void *context, const struct btreefs_notice *notice);
    void *context;
    uint64_t reserved[4];
};

struct btreefs_import_options {
    const char *const *exclude; /* patterns as for 'btreefsctl import', up to a NULL; may be NULL */
    const char *encoding;       /* the code page of the names in a zip; may be NULL */
    uint32_t threads;           /* that compress; 0 for one for each core */
    uint32_t set_owner;         /* if not 0, everything gets `uid` and `gid` */
    uint32_t uid, gid;
    uint32_t no_end_marker; /* if not 0, a tar may stop after any entry */
    struct btreefs_observer observer;
    uint64_t reserved[8];
};

/*
 * Copies a directory or an archive of the host into the directory `path`, as 'btreefsctl import'
 * does. `options` may be NULL. If it fails or is cancelled after it has changed something, every
 * later change and commit gives -ECANCELED, so that no half import is kept, until btreefs_discard.
 * So commit first what must not be lost with it. A damaged archive gives -EILSEQ.
 * What libarchive cannot unpack, such as Deflate64 in a zip, it has a child process unpack. SIGPIPE
 * is blocked in the calling thread meanwhile.
 */
int btreefs_import(btreefs *image, const char *source, const char *path,
                   const struct btreefs_import_options *options);

struct btreefs_export_options {
    struct btreefs_observer observer;
    uint64_t reserved[8];
};

/*
 * Copies `path` to a new archive or directory of the host, as 'btreefsctl export' does. Changes
 * wait meanwhile. `options` may be NULL. An entry that is damaged or that `dest` cannot hold is
 * left out, with a notice; the rest is exported, and the result is -ENOMSG. After any other error
 * there is no archive, but a directory keeps what it has got. A `dest` of "-" is standard output.
 */
int btreefs_export(btreefs *image, const char *path, const char *dest,
                   const struct btreefs_export_options *options);

struct btreefs_stream_options {
    /* If not NULL, takes the place of write(2) or read(2) on `fd`, with the observer's context.
     * Returns how many of the bytes it has moved, 0 at the end of the input, or a negative errno.
     */
    int64_t (*transfer)(void *context, void *bytes, size_t size);
    struct btreefs_observer observer;
    uint64_t reserved[8];
};

/*
 * Writes the snapshot `name` to `fd`, as 'btreefsctl send' does: all of it, or what differs from
 * the older snapshot `since` unless that is NULL. Changes wait meanwhile. `options` may be NULL. A
 * pipe without a reader raises SIGPIPE. Format 1 gives -EOPNOTSUPP.
 */
int btreefs_send(btreefs *image, const char *name, const char *since, int fd,
                 const struct btreefs_stream_options *options);

/*
 * Applies the streams that `fd` has until its end, as 'btreefsctl receive' does, in one commit or
 * not at all. It opens the image itself, as its writer, or creates it. `options` may be NULL.
 *
 * -EPROTO           the input is no stream, is cut short or is damaged
 * -EPROTONOSUPPORT  the stream is of a later version
 * -ENOENT           the image lacks the snapshot that the stream starts from
 * -EEXIST           it has the stream's snapshot, or another of that name
 * -ENOTEMPTY        it has files or changes that would be lost
 */
int btreefs_receive(const char *file, int fd, const struct btreefs_stream_options *options);

/* Something that is wrong, or that a repair has done. It is valid during the call. */
struct btreefs_finding {
    const char *code;        /* short and stable, as in 'btreefsck --json' */
    const char *text;        /* a sentence */
    const char *path;        /* NULL if it concerns no file that has a name */
    const char *snapshot;    /* NULL for the live tree */
    uint64_t inode;          /* or 0 */
    uint64_t offset, length; /* bytes of the file, or else of the image; a length of 0 for none */
    uint32_t is_repair;      /* it says what a repair did */
    uint32_t is_harmless;    /* repairing it loses and moves nothing */
    uint32_t is_known;       /* in a snapshot that is marked as damaged; not counted as a problem */
    const char *from_snapshot; /* whose older state a repair has put in its place, or NULL */
};

struct btreefs_check_options {
    uint32_t metadata_only; /* if not 0, file data is not read */
    uint32_t repair;        /* if not 0, problems are repaired, all in one commit */
    /* If 0, a repair that could free what a branch of this image needs gives -ETXTBSY. */
    uint32_t break_branches;
    struct btreefs_observer observer;
    /* Gets the observer's context. May be NULL. */
    void (*found)(void *context, const struct btreefs_finding *finding);
    uint64_t reserved[8];
};

/* The image as it was found. */
struct btreefs_check_result {
    uint64_t problems; /* it is clean if there are none */
    uint64_t files, directories, snapshots, used_bytes;
    uint64_t reserved[4];
};

/*
 * Verifies an image as btreefsck does. It opens the image itself: as a reader, or to repair as its
 * writer. Damage is a finding and no error, unless it keeps the image from being opened.
 * `options` may be NULL. Check again after a repair.
 * That writes nothing before its phase "repairing", by when all problems have been passed to
 * `found`. Cancelled later, it has mended only copies of the superblock. A branch that has lost all
 * of those gets them back at the very start, so that it can be pointed at a base that has moved.
 */
int btreefs_check(const char *file, const struct btreefs_check_options *options,
                  struct btreefs_check_result *result);

/* The same through the caller's function, and so with no repair. A read that fails ends it with an
 * error, and is no finding. */
int btreefs_check_reader(const struct btreefs_reader *reader,
                         const struct btreefs_check_options *options,
                         struct btreefs_check_result *result);

#ifdef __cplusplus
}
#endif

#endif
