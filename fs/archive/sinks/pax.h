/* What a pax header may hold, so that import can read it back. */
#pragma once

#include "archive/sink.h"

/*
 * Takes the extended attributes that do not fit out of the entry, each as a fault; the rest are
 * then in `kept`. Returns SINK_LEFT_OUT if not even its path fits. `doubled` says that each
 * attribute is recorded twice, once in base64.
 */
int pax_fit(struct job *job, struct entry *entry, bool doubled, xattr_list *kept);
