#include "tests/support/judge.h"

#include "check/check.h"
#include "tests/support/must.h"
#include "volume/volume.h"

static void keep_first(void *context, const struct finding *finding)
{
    const char **problem = context;
    if (!*problem)
        *problem = finding_text(finding->kind);
}

const char *judge_image(const struct workload *work, struct memdev *image, size_t first,
                        size_t last)
{
    struct volume *volume;
    struct error error;
    if (volume_open(&image->device, STORE_READ, 4 * MIB, &volume, &error) != 0)
        return "it cannot be opened";
    const char *problem = NULL;
    struct check_result result;
    MUST(check_volume(volume, &(struct check_options){.report = keep_first, .context = &problem},
                      &result));
    struct state found = {0};
    if (!problem && state_read(volume, &found) != 0)
        problem = "it cannot be read";
    if (!problem && !workload_was_in(work, &found, first, last))
        problem = workload_was_in(work, &found, 0, first) ? "it has lost what was reported durable"
                                                          : "it holds no prefix of the operations";
    state_free(&found);
    volume_abandon(volume);
    return problem;
}
