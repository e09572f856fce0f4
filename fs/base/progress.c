#include "base/progress.h"

#include "base/clock.h"
#include "base/size.h"
#include "base/util.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define REDRAW_NS (NS_PER_SECOND / 10)

void progress_start(struct progress *progress, const char *verb, uint64_t total_bytes)
{
    *progress = (struct progress){.verb = verb,
                                  .total_bytes = total_bytes,
                                  .due_ns = clock_ns() + REDRAW_NS,
                                  .enabled = isatty(STDERR_FILENO)};
}

void progress_add(struct progress *progress, uint64_t files, uint64_t bytes)
{
    progress->files += files;
    progress->bytes += bytes;
    if (!progress->enabled || clock_ns() < progress->due_ns)
        return;
    progress->due_ns = clock_ns() + REDRAW_NS;
    progress->visible = true;
    fprintf(stderr, "\r%s: %" PRIu64 " files, %s", progress->verb, progress->files,
            size_format(progress->bytes).text);
    if (progress->total_bytes)
        fprintf(stderr, " (%" PRIu64 "%%)",
                min_u64(100, progress->bytes / div_up(progress->total_bytes, 100)));
    fputs("\033[K", stderr);
}

void progress_show(struct progress *progress, const struct observer_progress *counts)
{
    if (progress->verb != counts->phase || counts->bytes < progress->bytes) {
        progress_clear(progress);
        progress_start(progress, counts->phase, counts->total_bytes);
    }
    progress_add(progress, counts->files - progress->files, counts->bytes - progress->bytes);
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
