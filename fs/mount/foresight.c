#include "mount/foresight.h"

#include <stdatomic.h>

#define PROCESSES 16U
#define ENTRIES_PER_LOOKUP 256

static struct lister {
    _Atomic pid_t process;
    _Atomic inode_id bare_dir; /* the last one that it listed without attributes */
    atomic_int_fast64_t credit;
} listers[PROCESSES];

static struct lister *lister_of(pid_t process)
{
    return &listers[(unsigned)process % PROCESSES];
}

bool foresight_wants_attrs(pid_t process)
{
    return lister_of(process)->process == process && lister_of(process)->credit > 0;
}

void foresight_note_listing(pid_t process, inode_id dir, unsigned entries, bool with_attrs)
{
    struct lister *lister = lister_of(process);
    if (with_attrs) {
        lister->credit -= entries;
        return;
    }
    lister->process = process;
    lister->bare_dir = dir;
    lister->credit = 0;
}

void foresight_note_lookup(inode_id dir)
{
    for (unsigned i = 0; i < PROCESSES; i++)
        if (listers[i].bare_dir == dir)
            listers[i].credit += ENTRIES_PER_LOOKUP;
}
