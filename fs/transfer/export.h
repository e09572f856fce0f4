/* Copies a tree out of a volume, to a directory or an archive. */
#pragma once

#include "archive/job.h"
#include "attr/attr.h"

struct export_request {
    struct attr top;
    const char *path; /* of `top`; a file is exported under its last name */
    const char *dest; /* its suffix chooses the format; "-" is tar on standard output */
    struct observer observer;
};

/* An entry that is damaged, or that the destination cannot hold, does not end the export. The
 * observer is told of it, and it is counted in `faults`. */
int export_run(struct volume *volume, const struct export_request *request, uint64_t *faults,
               struct error *error);
