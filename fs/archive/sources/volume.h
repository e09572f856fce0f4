/* Reads a tree in a volume, and goes on past damage if the job allows that. */
#pragma once

#include "archive/sink.h"
#include "attr/attr.h"

/* Gives the tree under `top`; or, if that is not a directory, the one entry `name`. */
int source_volume(struct job *job, struct volume *volume, const struct attr *top, const char *name,
                  struct sink *sink);
