#include "mount/committer.h"

#include "base/clock.h"
#include "base/report.h"
#include "mount/reply.h"
#include "volume/background.h"

/* Neither sync(1) nor fusermount3 waits for the daemon, but a pause usually comes before both. */
#define IDLE_NS (400 * NS_PER_MS)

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

int committer_start(struct committer *committer, struct daemon *daemon)
{
    const struct options *options = &daemon->options;
    committer->daemon = daemon;
    return background_start(
        daemon->volume,
        &(struct background_policy){.commit_ns = options->commit_seconds * NS_PER_SECOND,
                                    .idle_ns = options->commit_given ? 0 : IDLE_NS,
                                    .failed = on_failed,
                                    .context = daemon});
}

void committer_stop(struct committer *committer)
{
    background_stop(committer->daemon->volume);
}
