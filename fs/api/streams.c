/* Sending and receiving. */
#include "api/handle.h"

#include "api/watch.h"
#include "history/send.h"
#include "store/host.h"
#include "volume/restore.h"

static const struct btreefs_stream_options defaults;

static int begin(struct watch *watch, const char *subject,
                 const struct btreefs_stream_options *options, struct error *error)
{
    TRY(watch_begin(watch, subject, &options->observer, error));
    return RESERVED_CHECK(options, error);
}

static struct stream_channel channel_of(const struct btreefs_stream_options *options)
{
    return (struct stream_channel){options->transfer, options->observer.context};
}

int btreefs_send(btreefs *image, const char *name, const char *since, int fd,
                 const struct btreefs_stream_options *options)
{
    options = options ? options : &defaults;
    TRY(handle_begin_read(image, 0, 0));
    struct watch watch;
    struct error error;
    const struct send_request request = {
        name, since, options->transfer ? channel_of(options) : stream_writing(&fd),
        watch_observer(&watch)};
    if (image->writable)
        pthread_mutex_lock(&image->changing);
    int err = begin(&watch, image->name, options, &error);
    if (!err)
        err = send_snapshot(image->volume, &request, &error);
    if (image->writable)
        pthread_mutex_unlock(&image->changing);
    return watch_end(&watch, err, &error);
}

static int receive(struct receiver *receiver, const char *file, struct error *error)
{
    if (restore_is_new(file))
        return restore_new_image(receiver, file, error);
    struct volume *volume;
    TRY(volume_open_path(file, STORE_BATCH, DEFAULT_CACHE_BYTES, &volume, error));
    host_unlock_on_close(volume_store(volume)->device);
    return restore_and_close(receiver, volume, error);
}

int btreefs_receive(const char *file, int fd, const struct btreefs_stream_options *options)
{
    options = options ? options : &defaults;
    struct watch watch;
    struct error error;
    struct receiver *receiver;
    int err = begin(&watch, file, options, &error);
    if (!err)
        err = receive_open(options->transfer ? channel_of(options) : stream_reading(&fd),
                           watch_observer(&watch), &receiver, &error);
    if (!err) {
        err = receive(receiver, file, &error);
        receive_close(receiver);
    }
    return watch_end(&watch, err, &error);
}
