/* Does to a volume what an import does, in small: one batch, with a bundle and packed blocks. */
#pragma once

#include "tests/support/model.h"

/* Commits what came before, and then all of a STEP_IMPORT or none of it. */
int importer_run(struct volume *volume, const struct step *step);

/* In a batch, writes the trees of every `stride`th inode anew, as packed blocks. */
int importer_pack(struct volume *volume, unsigned stride);
