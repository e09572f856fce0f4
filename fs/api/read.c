/* Reading files by path. Each is found and read in one query, and so is whole whatever else
 * changes. */
#include "api/handle.h"

#include "api/reserved.h"
#include "base/clock.h"
#include "base/thread.h"
#include "data/data.h"

#include <stdlib.h>

/* A file that takes this long has waited for the host, or is large. More threads help with both. */
#define SLOW_NS 200000U
#define HELPERS_PER_SLOW_FILE 4U
#define MAX_HELPERS 31U

int btreefs_read(btreefs *image, const char *path, uint64_t offset, void *buffer, size_t size,
                 size_t *done)
{
    *done = 0;
    TRY(handle_begin_read(image, 0, 0));
    struct path_place place;
    struct query query = {.store = &image->volume->store};
    while (query_attempt(&query))
        if ((query.result = path_find(image->volume, ROOT_ID, path, true, &place)) == 0)
            query.result = data_read_file(image->volume, &place.inode, offset, buffer, size, done);
    if (query.result)
        *done = 0;
    return handle_end(image, path, query.result);
}

static int read_if_it_fits(struct volume *volume, const char *path, void *buffer, size_t capacity,
                           size_t *size)
{
    struct path_place place;
    TRY(path_find(volume, ROOT_ID, path, true, &place));
    TRY(data_check_regular(&place.inode));
    *size = min_u64(inode_size(&place.inode), SIZE_MAX);
    return inode_size(&place.inode) > capacity
               ? -ERANGE
               : data_read_file(volume, &place.inode, 0, buffer, capacity, size);
}

int btreefs_read_into(btreefs *image, const char *path, void *buffer, size_t capacity, size_t *size)
{
    *size = 0;
    TRY(handle_begin_read(image, 0, 0));
    struct query query = {.store = &image->volume->store};
    while (query_attempt(&query))
        query.result = read_if_it_fits(image->volume, path, buffer, capacity, size);
    return handle_end(image, path, query.result);
}

static int find_and_read(struct volume *volume, struct btreefs_request *request)
{
    struct path_place place;
    TRY(path_find(volume, ROOT_ID, request->path, true, &place));
    TRY(data_check_regular(&place.inode));
    const uint64_t size = inode_size(&place.inode);
    char *data = size < PTRDIFF_MAX ? malloc(size + 1) : NULL;
    int err = data ? data_read_range(volume, &place.inode, 0, data, size) : -ENOMEM;
    if (err) {
        free(data);
        return err;
    }
    data[size] = 0;
    request->data = data;
    request->size = size;
    return 0;
}

static void serve(struct volume *volume, struct btreefs_request *request)
{
    struct query query = {.store = &volume->store};
    request->data = NULL;
    request->size = 0;
    if (RESERVED_IS_SET(request))
        query.result = -EINVAL;
    else
        while (query_attempt(&query))
            query.result = find_and_read(volume, request);
    request->error = query.result == ERR_STRUCTURE ? ERR_CHECKSUM : query.result;
}

int btreefs_read_file(btreefs *image, const char *path, void **data, size_t *size)
{
    struct btreefs_request request = {.path = path};
    int err = btreefs_read_many(image, &request, 1);
    *data = request.data;
    *size = request.size;
    return err;
}

struct crew {
    struct volume *volume;
    struct btreefs_request *requests;
    size_t count;
    atomic_size_t next;

    pthread_mutex_t lock;
    pthread_t helpers[MAX_HELPERS];
    unsigned helper_count;
};

static void *work(void *context);

/* Without a new thread the work only takes longer. */
static void call_for_help(struct crew *crew)
{
    pthread_mutex_lock(&crew->lock);
    for (unsigned i = 0; i < HELPERS_PER_SLOW_FILE && crew->helper_count < MAX_HELPERS &&
                         crew->next + crew->helper_count + 1 < crew->count;
         i++)
        crew->helper_count += thread_start(&crew->helpers[crew->helper_count], work, crew) == 0;
    pthread_mutex_unlock(&crew->lock);
}

static void *work(void *context)
{
    struct crew *crew = context;
    uint64_t end = clock_ns();
    for (size_t i; (i = crew->next++) < crew->count;) {
        const uint64_t start = end;
        serve(crew->volume, &crew->requests[i]);
        end = clock_ns();
        if (end - start > SLOW_NS)
            call_for_help(crew);
    }
    return NULL;
}

static void serve_all(struct volume *volume, struct btreefs_request *requests, size_t count)
{
    struct crew crew = {
        .volume = volume, .requests = requests, .count = count, .lock = PTHREAD_MUTEX_INITIALIZER};
    work(&crew);
    /* Every request has been taken, so nobody starts a helper after this. */
    pthread_mutex_lock(&crew.lock);
    const unsigned helpers = crew.helper_count;
    pthread_mutex_unlock(&crew.lock);
    for (unsigned i = 0; i < helpers; i++)
        pthread_join(crew.helpers[i], NULL);
    pthread_mutex_destroy(&crew.lock);
}

int btreefs_read_many(btreefs *image, struct btreefs_request *requests, size_t count)
{
    const int refused = handle_begin_read(image, 0, 0);
    for (size_t i = 0; refused && i < count; i++)
        requests[i] = (struct btreefs_request){.path = requests[i].path, .error = refused};
    TRY(refused);
    if (count == 1)
        serve(image->volume, requests);
    else
        serve_all(image->volume, requests, count);
    for (size_t i = 0; i < count; i++)
        TRY(handle_end(image, requests[i].path, requests[i].error));
    return 0;
}
