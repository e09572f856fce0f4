/* What a survey finds and a repair does, and how that becomes findings with paths. */
#pragma once

#include "check/check.h"
#include "names/directory.h"

struct survey;

/* A finding, with what its repair needs. */
struct problem {
    enum finding_kind kind;
    uint32_t snapshot; /* an id, or 0 */
    uint32_t source;   /* the snapshot that a repair took it from, or 0 */
    uint32_t inode;
    uint64_t offset, length;
    bool known;
    char *name;                /* of an entry in the directory `inode`; allocated */
    struct dirent_place entry; /* that entry */
    struct inode_counts {
        uint64_t units, size, name_key;
        uint32_t links, parent;
    } right;
};

typedef ARRAY(struct problem) problem_array;

/* Finds paths for the problems, and passes them to the caller's `report`. */
int problem_report_all(const struct survey *survey, problem_array *problems,
                       const struct check_options *options);

void problem_free_all(problem_array *problems);
