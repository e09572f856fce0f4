#include "transfer/export.h"

#include "archive/sinks/archive.h"
#include "archive/sinks/directory.h"
#include "archive/sources/volume.h"

static int copy_tree(struct job *job, struct volume *volume, const struct export_request *request)
{
    const struct attr *top = &request->top;
    struct sink *sink;
    TRY(sink_is_archive(request->dest)
            ? sink_to_archive(job, request->dest, &sink)
            : sink_to_directory(job, request->dest, S_ISDIR(top->stat.st_mode), &sink));
    return sink->close(sink, source_volume(job, volume, top, entry_name(request->path), sink));
}

int export_run(struct volume *volume, const struct export_request *request, uint64_t *faults,
               struct error *error)
{
    struct job job = {.observer = request->observer,
                      .progress.phase = "exporting",
                      .error = error,
                      .skips_damage = true};
    int err = copy_tree(&job, volume, request);
    *faults = job.faults;
    return job_result(&job, err);
}
