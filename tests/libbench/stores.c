#include "tests/libbench/stores.h"

#include "api/btreefs.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <lmdb.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* ---- btreefs ---- */

void stores_check(int err)
{
    if (err)
        errx(1, "%s", btreefs_message());
}

static void *image_create(const char *place)
{
    btreefs *image;
    stores_check(btreefs_create(place, NULL, &image));
    return image;
}

static void *image_open(const char *place)
{
    btreefs *image;
    stores_check(btreefs_open(place, BTREEFS_READ, NULL, &image));
    return image;
}

static void image_put(void *image, const char *path, const void *data, size_t size)
{
    stores_check(btreefs_write_file(image, path, data, size, BTREEFS_PARENTS));
}

static size_t image_get(void *image, const char *path, void *buffer, size_t capacity)
{
    size_t done;
    stores_check(btreefs_read(image, path, 0, buffer, capacity, &done));
    return done;
}

static void image_close(void *image)
{
    stores_check(btreefs_close(image));
}

const struct bench_store stores_btreefs = {"btreefs", image_create, image_open,
                                           image_put, image_get,    image_close};

/* ---- A directory of the host: open, one read or write, close; and one syncfs at the end ---- */

struct directory {
    int fd;
    bool written;
};

static void *host_open(const char *place)
{
    struct directory *directory = calloc(1, sizeof *directory);
    if (!directory || (directory->fd = open(place, O_RDONLY | O_DIRECTORY)) < 0)
        err(1, "%s", place);
    return directory;
}

static void *host_create(const char *place)
{
    if (mkdir(place, 0755) != 0)
        err(1, "%s", place);
    return host_open(place);
}

static void host_put(void *state, const char *path, const void *data, size_t size)
{
    struct directory *directory = state;
    int fd = openat(directory->fd, path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    if (fd < 0 && errno == ENOENT) {
        char parent[PATH_MAX];
        snprintf(parent, sizeof parent, "%.*s", (int)strcspn(path, "/"), path);
        mkdirat(directory->fd, parent, 0755);
        fd = openat(directory->fd, path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    }
    if (fd < 0 || write(fd, data, size) != (ssize_t)size || close(fd) != 0)
        err(1, "%s", path);
    directory->written = true;
}

static size_t host_get(void *state, const char *path, void *buffer, size_t capacity)
{
    int fd = openat(((struct directory *)state)->fd, path, O_RDONLY);
    ssize_t size = fd < 0 ? -1 : read(fd, buffer, capacity);
    if (size < 0 || close(fd) != 0)
        err(1, "%s", path);
    return (size_t)size;
}

static void host_close(void *state)
{
    struct directory *directory = state;
    if (directory->written && syncfs(directory->fd) != 0)
        err(1, "syncfs");
    close(directory->fd);
    free(directory);
}

const struct bench_store stores_host = {"ext4",   host_create, host_open,
                                        host_put, host_get,    host_close};

/* ---- LMDB: one transaction for all writes, and one for all reads ---- */

#define LMDB_MAP_BYTES ((size_t)16 << 30)

struct database {
    MDB_env *env;
    MDB_txn *txn;
    MDB_dbi table;
};

static void lmdb_check(int err)
{
    if (err)
        errx(1, "LMDB: %s", mdb_strerror(err));
}

static void *lmdb_start(const char *place, unsigned flags)
{
    struct database *database = calloc(1, sizeof *database);
    if (!database)
        err(1, "LMDB");
    lmdb_check(mdb_env_create(&database->env));
    lmdb_check(mdb_env_set_mapsize(database->env, LMDB_MAP_BYTES));
    lmdb_check(mdb_env_open(database->env, place, flags | MDB_NOSUBDIR | MDB_NOLOCK, 0644));
    lmdb_check(mdb_txn_begin(database->env, NULL, flags, &database->txn));
    lmdb_check(mdb_dbi_open(database->txn, NULL, 0, &database->table));
    return database;
}

static void *lmdb_create(const char *place)
{
    return lmdb_start(place, 0);
}

static void *lmdb_open(const char *place)
{
    return lmdb_start(place, MDB_RDONLY);
}

static void lmdb_put(void *state, const char *path, const void *data, size_t size)
{
    const struct database *database = state;
    lmdb_check(mdb_put(database->txn, database->table, &(MDB_val){strlen(path), (void *)path},
                       &(MDB_val){size, (void *)data}, 0));
}

static size_t lmdb_get(void *state, const char *path, void *buffer, size_t capacity)
{
    const struct database *database = state;
    MDB_val value;
    lmdb_check(
        mdb_get(database->txn, database->table, &(MDB_val){strlen(path), (void *)path}, &value));
    memcpy(buffer, value.mv_data, value.mv_size < capacity ? value.mv_size : capacity);
    return value.mv_size;
}

static void lmdb_close(void *state)
{
    struct database *database = state;
    lmdb_check(mdb_txn_commit(database->txn));
    mdb_env_close(database->env);
    free(database);
}

const struct bench_store stores_lmdb = {"LMDB",   lmdb_create, lmdb_open,
                                        lmdb_put, lmdb_get,    lmdb_close};
