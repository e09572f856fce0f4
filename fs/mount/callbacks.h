/* Each of these adds the callbacks of one file. A callback translates, calls the volume and
 * replies. */
#pragma once

#include "compat/libfuse.h"

void names_install(struct fuse_lowlevel_ops *ops);
void listing_install(struct fuse_lowlevel_ops *ops);
void files_install(struct fuse_lowlevel_ops *ops);
void attrs_install(struct fuse_lowlevel_ops *ops);
void xattrs_install(struct fuse_lowlevel_ops *ops);
void control_install(struct fuse_lowlevel_ops *ops);
