/* Exporting. */
#include "api/handle.h"

#include "api/watch.h"
#include "transfer/export.h"

#include <inttypes.h>

static int export(struct volume *volume, struct export_request *request, struct error *error)
{
    int err = path_resolve(volume, ROOT_ID, request->path, false, &request->top);
    if (err)
        return ERROR_SET(error, err, "%s: %s%s", request->path, error_text(err),
                         err == -ENOENT ? " in the image" : "");
    uint64_t faults;
    TRY(export_run(volume, request, &faults, error));
    return faults ? ERROR_SET(error, -ENOMSG, "%s: %" PRIu64 " %s missing or incomplete",
                              request->dest, faults, faults == 1 ? "entry is" : "entries are")
                  : 0;
}

int btreefs_export(btreefs *image, const char *path, const char *dest,
                   const struct btreefs_export_options *options)
{
    static const struct btreefs_export_options defaults;
    options = options ? options : &defaults;
    TRY(handle_begin_read(image, 0, 0));
    struct watch watch;
    struct error error;
    struct export_request request = {
        .path = path, .dest = dest, .observer = watch_observer(&watch)};
    /* Not handle_begin_change: what a failed import has left can still be read. */
    if (image->writable)
        pthread_mutex_lock(&image->changing);
    int err = watch_begin(&watch, image->name, &options->observer, &error);
    if (!err)
        err = RESERVED_CHECK(options, &error);
    if (!err)
        err = export(image->volume, &request, &error);
    if (image->writable)
        pthread_mutex_unlock(&image->changing);
    return watch_end(&watch, err, &error);
}
