/* btreefs: mounts an image, and serves it until it is unmounted. */
#include "base/cli.h"
#include "base/clock.h"
#include "base/exit_status.h"
#include "base/report.h"
#include "history/snapshot.h"
#include "mount/deferred.h"
#include "mount/launch.h"
#include "mount/loop.h"
#include "mount/mappings.h"
#include "mount/mountpoint.h"
#include "mount/preflight.h"
#include "mount/remount.h"
#include "mount/reply.h"
#include "mount/session.h"
#include "mount/signals.h"
#include "store/host.h"
#include "store/lock.h"
#include "volume/background.h"
#include "volume/volume.h"

/* Neither sync(1) nor fusermount3 waits for the daemon, but a pause usually comes before both. */
#define IDLE_NS (400 * NS_PER_MS)

#include <malloc.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

static int open_volume(struct daemon *daemon)
{
    const struct options *options = &daemon->options;
    struct error error;
    int err = volume_open_path(options->image, options->read_only ? STORE_READ : STORE_WRITE,
                               options->cache_bytes, &daemon->volume, &error);
    if (!err && options->snapshot &&
        (err = snapshot_select(daemon->volume, options->snapshot, &error)) != 0)
        volume_abandon(daemon->volume);
    if (err) {
        bool readable = !options->read_only && (err == -EACCES || err == -EPERM || err == -EROFS) &&
                        access(options->image, R_OK) == 0;
        report_error("%s: %s%s", options->image, error.text,
                     readable ? "; mount it with '-o ro' to read it" : "");
        return err;
    }
    if (super_may_be_stale(volume_store(daemon->volume)->health))
        report_error("%s: " SUPER_STALE_WARNING, options->image);
    if (options->compression_given)
        volume_set_compression(daemon->volume, options->zstd_level);
    return 0;
}

static void on_failed(void *context, int err)
{
    const struct daemon *daemon = context;
    if (err == ERR_IMAGE_GONE)
        reply_log(daemon, ROOT_ID, err);
    else
        report_error("%s: cannot write to the image: %s; the mount is now read-only, and the image "
                     "keeps its last commit",
                     daemon->options.image, error_text(err));
}

static int start_background(struct daemon *daemon)
{
    const struct options *options = &daemon->options;
    const struct background_policy policy = {.commit_ns = options->commit_seconds * NS_PER_SECOND,
                                             .idle_ns = options->commit_given ? 0 : IDLE_NS,
                                             .failed = on_failed,
                                             .context = daemon};
    return background_start(daemon->volume, &policy);
}

static void commit(const struct daemon *daemon)
{
    if (!daemon->options.read_only)
        reply_log(daemon, ROOT_ID, volume_sync(daemon->volume));
}

/* Returns once the filesystem is unmounted or a signal ends the mount. */
static void await_end(const struct daemon *daemon, int ended, int signals)
{
    struct pollfd events[] = {{.fd = ended, .events = POLLIN}, {.fd = signals, .events = POLLIN}};
    for (;;) {
        if (poll(events, COUNT_OF(events), -1) < 0)
            continue;
        if (events[0].revents)
            return;
        const bool ending = signals_take(signals);
        commit(daemon); /* first, since SIGKILL may follow before the flush is done */
        mappings_flush(daemon);
        if (ending)
            return;
        commit(daemon);
    }
}

static int serve(struct daemon *daemon, int signals)
{
    TRY(start_background(daemon));
    const int ended = loop_start();
    if (ended >= 0) {
        if (!daemon->options.read_only)
            lock_mark_served(host_fd(volume_store(daemon->volume)->device));
        mountpoint_refresh_root(daemon);
        launch_announce(&daemon->options);
        await_end(daemon, ended, signals);
    }
    lock_mark_closing(host_fd(volume_store(daemon->volume)->device));
    deferred_finish();
    loop_stop();
    background_stop(daemon->volume);
    return ended < 0 ? ended : 0;
}

static int run(struct daemon *daemon)
{
    const struct options *options = &daemon->options;
    TRY(open_volume(daemon));
    int signals = signals_watch();
    int err = signals < 0 ? signals : chdir("/") != 0 ? last_error() : 0;
    if (err)
        report_error("cannot start the daemon: %s", error_text(err));
    else
        err = session_mount(daemon);
    if (err) {
        volume_abandon(daemon->volume);
        return err;
    }
    preflight_warn_of_root(daemon);
    struct exit_status status;
    exit_status_listen(&status, options->image, options->point ? options->point : "");
    err = serve(daemon, signals);
    if (err)
        report_error("cannot start a thread: %s", error_text(err));

    exit_status_begin(&status);
    session_close(daemon);
    int outcome = volume_close(daemon->volume);
    if (outcome)
        report_error("%s: the last commit failed: %s; the image keeps the one before",
                     options->image, error_text(outcome));
    exit_status_send(&status, outcome);
    return err ? err : outcome;
}

int main(int argc, char **argv)
{
    static struct daemon daemon;
    cli_start("btreefs", EXIT_FAILURE);
    /* Cache blocks are freed by other threads than allocate them; more arenas would only hoard. */
    mallopt(M_ARENA_MAX, 1);
    options_parse(&daemon.options, argc, argv);
    if (daemon.options.remount)
        return daemon.options.dry_run || remount_run(&daemon.options) == 0 ? EXIT_SUCCESS
                                                                           : EXIT_FAILURE;
    if (preflight_check(&daemon) != 0)
        return EXIT_FAILURE;
    if (daemon.options.dry_run)
        return EXIT_SUCCESS;
    launch_begin(&daemon.options);
    return run(&daemon) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
