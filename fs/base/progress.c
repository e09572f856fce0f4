#include "base/progress.h"

#include "base/clock.h"
#include "base/size.h"
#include "base/util.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define REDRAW_NS (NS_PER_SECOND / 10)

void progress_show(struct progress *progress, const struct observer_progress *counts)
{
    if (progress->phase != counts->phase) {
        progress_clear(progress);
        *progress = (struct progress){.phase = counts->phase,
                                      .due_ns = clock_ns() + REDRAW_NS,
                                      .enabled = isatty(STDERR_FILENO)};
    }
    if (!progress->enabled || clock_ns() < progress->due_ns)
        return;
    progress->due_ns = clock_ns() + REDRAW_NS;
    progress->visible = true;
    fprintf(stderr, "\r%s: %" PRIu64 " files, %s", counts->phase, counts->files,
            size_format(counts->bytes).text);
    if (counts->total_bytes)
        fprintf(stderr, " (%" PRIu64 "%%)",
                min_u64(100, counts->bytes / div_up(counts->total_bytes, 100)));
    fputs("\033[K", stderr);
}

static bool show(void *context, const struct observer_progress *counts)
{
    progress_show(context, counts);
    return true;
}

struct observer progress_observer(struct progress *progress)
{
    return (struct observer){.advance = show, .context = progress};
}

void progress_clear(struct progress *progress)
{
    if (progress->visible)
        fputs("\r\033[K", stderr);
    progress->visible = false;
}
