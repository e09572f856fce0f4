#include "tests/support/findings.h"

#include "repair/rescue.h"
#include "tests/support/sample.h"
#include "volume/volume.h"

static void keep(void *context, const struct finding *finding)
{
    struct findings *findings = context;
    MUST(ARRAY_PUSH(&findings->all, *finding));
    struct finding *kept = &findings->all.items[findings->all.count - 1];
    kept->path = finding->path ? strdup(finding->path) : NULL;
    kept->snapshot = finding->snapshot ? "" : NULL;
    kept->source = finding->source ? strdup(finding->source) : NULL;
}

struct findings findings_of_check(struct memdev *disk)
{
    struct findings findings = {0};
    struct volume *volume = sample_open(disk, STORE_READ);
    MUST(check_volume(volume, &(struct check_options){.report = keep, .context = &findings},
                      &findings.result));
    volume_abandon(volume);
    return findings;
}

struct findings findings_of_repair(struct memdev *disk)
{
    struct findings findings = {0};
    MUST(rescue_device(&disk->device, 4 * MIB,
                       &(struct check_options){.report = keep, .context = &findings},
                       &findings.result, &(struct error){""}));
    return findings;
}

const struct finding *findings_find(const struct findings *findings, enum finding_kind kind,
                                    uint32_t inode)
{
    for (size_t i = 0; i < findings->all.count; i++)
        if (findings->all.items[i].kind == kind &&
            (!inode || findings->all.items[i].inode == inode))
            return &findings->all.items[i];
    return NULL;
}

void findings_free(struct findings *findings)
{
    for (size_t i = 0; i < findings->all.count; i++) {
        free((char *)findings->all.items[i].path);
        free((char *)findings->all.items[i].source);
    }
    ARRAY_FREE(&findings->all);
}

bool checks_clean(struct memdev *disk)
{
    struct findings findings = findings_of_check(disk);
    for (size_t i = 0; i < findings.all.count; i++) {
        const struct finding *finding = &findings.all.items[i];
        if (!finding->known)
            fprintf(stderr, "%s, inode %u%s\n", finding_code(finding->kind), finding->inode,
                    finding->snapshot ? " of a snapshot" : "");
    }
    findings_free(&findings);
    return findings.result.problems == 0;
}
