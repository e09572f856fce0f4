/* Verifies an image. */
#pragma once

#include "base/observer.h"
#include "check/finding.h"
#include "volume/volume.h"

struct check_options {
    bool metadata_only;
    bool break_branches; /* see repair_volume */
    /* Called for each finding, and for each thing that a repair does. May be NULL. */
    void (*report)(void *context, const struct finding *finding);
    void *context;
    struct observer observer; /* gets no notices */
};

struct check_result {
    uint64_t problems; /* the image is clean if there are none */
    uint64_t files, directories, snapshots, used_bytes;
};

/* Reads everything and changes nothing. The volume must have no uncommitted changes, and no other
 * user. Returns an error only if it could not finish; damage is a finding.
 * Cancelling gives -ECANCELED. */
int check_volume(struct volume *volume, const struct check_options *options,
                 struct check_result *result);

struct survey;

/* check_volume, but the survey stays for the caller to clear. */
int check_survey(struct survey *survey, struct volume *volume, const struct check_options *options,
                 struct check_result *result);
