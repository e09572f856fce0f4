#include "mount/idmap.h"

#include <stdio.h>
#include <stdlib.h>

void idmap_load(struct idmap *map, const char *path, uint32_t stand_in, bool forced)
{
    FILE *lines = fopen(path, "re");
    *map = (struct idmap){.stand_in = stand_in, .forced = forced, .complete = !lines};
    if (!lines)
        return;
    for (char line[128], *at; map->count < IDMAP_MAX_RANGES && fgets(line, sizeof line, lines);
         map->count++) {
        map->ranges[map->count].first = (uint32_t)strtoul(line, &at, 10);
        strtoul(at, &at, 10); /* the same range in the parent namespace */
        map->ranges[map->count].length = (uint32_t)strtoul(at, NULL, 10);
        map->complete |= map->ranges[map->count].length == UINT32_MAX;
    }
    fclose(lines);
}

bool idmap_is_mapped(const struct idmap *map, uint32_t id)
{
    for (unsigned i = 0; i < map->count; i++)
        if (id - map->ranges[i].first < map->ranges[i].length)
            return true;
    return map->complete;
}

uint32_t idmap_show(const struct idmap *map, uint32_t stored)
{
    return map->forced || !idmap_is_mapped(map, stored) ? map->stand_in : stored;
}

uint32_t idmap_for_new(const struct idmap *map, uint32_t directory, uint32_t creator)
{
    return idmap_show(map, directory) == idmap_show(map, creator) ? directory : creator;
}

int idmap_change(const struct idmap *map, uint32_t *stored, uint32_t wanted)
{
    if (idmap_show(map, wanted) != wanted)
        return -EPERM;
    if (idmap_show(map, *stored) != wanted)
        *stored = wanted;
    return 0;
}
