#include "archive/sources/exclusions.h"

#include "base/util.h"

#include <assert.h>

int exclusions_add_file(struct exclusions *exclusions, int fd)
{
    assert(exclusions->count < COUNT_OF(exclusions->files));
    if (fstat(fd, &exclusions->files[exclusions->count]) != 0)
        return last_error();
    exclusions->count++;
    return 0;
}

bool exclusions_have_file(const struct exclusions *exclusions, const struct stat *file)
{
    for (size_t i = 0; i < exclusions->count; i++)
        if (file->st_ino == exclusions->files[i].st_ino &&
            file->st_dev == exclusions->files[i].st_dev)
            return true;
    return false;
}
