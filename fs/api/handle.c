#include "api/handle.h"

#include "store/base.h"
#include "store/host.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static struct {
    pthread_mutex_t lock;
    LIST_HEAD(, btreefs) all;
    bool watching_forks;
} handles = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void before_fork(void)
{
    pthread_mutex_lock(&handles.lock);
    for (btreefs *image = LIST_FIRST(&handles.all); image; image = LIST_NEXT(image, among_open))
        if (!image->writable)
            volume_before_fork(image->volume);
}

static void after_fork(bool in_child)
{
    for (btreefs *image = LIST_FIRST(&handles.all); image; image = LIST_NEXT(image, among_open)) {
        if (!image->writable) {
            volume_after_fork(image->volume, in_child);
        } else if (in_child && !image->forsaken) {
            host_forget(volume_store(image->volume)->device);
            if (volume_store(image->volume)->base)
                host_forget(volume_store(image->volume)->base->store.device);
            image->forsaken = true;
        }
        if (in_child)
            pthread_mutex_init(&image->changing, NULL);
    }
    pthread_mutex_unlock(&handles.lock);
}

static void after_fork_in_parent(void)
{
    after_fork(false);
}

static void after_fork_in_child(void)
{
    after_fork(true);
}

static void watch_forks(void)
{
    handles.watching_forks =
        pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child) == 0;
}

int handle_new(const char *name, struct volume *volume, btreefs **result)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    btreefs *image = handles.watching_forks ? calloc(1, sizeof *image) : NULL;
    if (!image || !(image->name = strdup(name))) {
        free(image);
        volume_abandon(volume);
        return -ENOMEM;
    }
    image->volume = volume;
    image->writable = volume_store(volume)->mode != STORE_READ;
    pthread_mutex_init(&image->changing, NULL);
    pthread_mutex_lock(&handles.lock);
    LIST_INSERT_HEAD(&handles.all, image, among_open);
    pthread_mutex_unlock(&handles.lock);
    *result = image;
    return 0;
}

int handle_remember(btreefs *image, const char *file, const struct btreefs_options *options)
{
    char *directory = file[0] == '/' ? NULL : getcwd(NULL, 0);
    if (asprintf(&image->file, "%s%s%s", directory ? directory : "", directory ? "/" : "", file) <
        0)
        image->file = NULL;
    free(directory);
    image->snapshot = options->snapshot ? strdup(options->snapshot) : NULL;
    image->cache_bytes = options->cache_bytes;
    return image->file && (image->snapshot || !options->snapshot) ? 0 : -ENOMEM;
}

void handle_swap_volumes(btreefs *first, btreefs *second)
{
    pthread_mutex_lock(&handles.lock); /* against a fork */
    struct volume *volume = first->volume;
    first->volume = second->volume;
    second->volume = volume;
    pthread_mutex_unlock(&handles.lock);
}

struct volume *handle_free(btreefs *image)
{
    /* The parent may have been in the middle of a change, so the child cannot even free the volume.
     */
    struct volume *volume = image->forsaken ? NULL : image->volume;
    pthread_mutex_lock(&handles.lock);
    LIST_REMOVE(image, among_open);
    pthread_mutex_unlock(&handles.lock);
    pthread_mutex_destroy(&image->changing);
    free(image->name);
    free(image->file);
    free(image->snapshot);
    free(image);
    return volume;
}

int handle_refuse(const btreefs *image, int err, const char *why)
{
    struct error error;
    return message_set_text(image->name, ERROR_SET(&error, err, "%s", why), &error);
}

int handle_fail(const btreefs *image, const char *path, int err)
{
    return message_set_hinted(image->name, path, err, store_hint(volume_store(image->volume), err));
}

int handle_begin_read(const btreefs *image, unsigned flags, unsigned allowed)
{
    if (image->forsaken)
        return handle_refuse(
            image, -EBADF, "was opened for writing before a fork, and only the parent can use it");
    return flags & ~allowed
               ? handle_refuse(image, -EINVAL, "this function does not take these flags")
               : 0;
}

int handle_begin_change(btreefs *image, unsigned flags, unsigned allowed)
{
    TRY(handle_begin_read(image, flags, allowed));
    if (!image->writable)
        return handle_refuse(image, -EROFS, "is open read-only");
    pthread_mutex_lock(&image->changing);
    if (!image->spoiled)
        return 0;
    pthread_mutex_unlock(&image->changing);
    return handle_refuse(
        image, -ECANCELED,
        "an import has failed part way, so nothing since the last commit can be kept");
}

int handle_end_change(btreefs *image, const char *path, int err)
{
    pthread_mutex_unlock(&image->changing);
    return handle_end(image, path, err);
}
