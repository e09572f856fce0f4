/* Compares directory entries with inodes. */
#pragma once

#include "check/survey.h"

/* Checks an entry of directory `dir` against its inode. In the live tree, also counts it, and
 * returns 1 if it is a subdirectory. */
int links_count_entry(struct survey *survey, uint32_t dir, struct node_entry entry);

/* After all directories: link counts, back references and reachability. */
int links_check(struct survey *survey);
