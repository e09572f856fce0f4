/* Each of these adds the callbacks of one file. A callback translates, calls the volume and
 * replies. */
#pragma once

#include "compat/libfuse.h"

void callbacks_add_names(struct fuse_lowlevel_ops *ops);
void callbacks_add_listing(struct fuse_lowlevel_ops *ops);
void callbacks_add_files(struct fuse_lowlevel_ops *ops);
void callbacks_add_holes(struct fuse_lowlevel_ops *ops);
void callbacks_add_attrs(struct fuse_lowlevel_ops *ops);
void callbacks_add_xattrs(struct fuse_lowlevel_ops *ops);
void callbacks_add_control(struct fuse_lowlevel_ops *ops);
