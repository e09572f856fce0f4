#include "base/array.h"

#include "base/util.h"

#include <stdlib.h>
#include <string.h>

int array_grow(void *items_pointer, size_t *capacity, size_t needed, size_t item_size)
{
    if (needed <= *capacity)
        return 0;
    size_t grown = max_u64(max_u64(needed, 8), *capacity + *capacity / 2);
    if (grown > SIZE_MAX / item_size)
        return -ENOMEM;
    void *items;
    memcpy(&items, items_pointer, sizeof items);
    items = realloc(items, grown * item_size);
    if (!items)
        return -ENOMEM;
    memcpy(items_pointer, &items, sizeof items);
    *capacity = grown;
    return 0;
}

void array_release(void *items_pointer, size_t *capacity)
{
    void *items;
    memcpy(&items, items_pointer, sizeof items);
    free(items);
    memset(items_pointer, 0, sizeof items);
    *capacity = 0;
}

void array_sort(void *items, size_t count, size_t item_size,
                int (*compare)(const void *, const void *))
{
    if (count > 1)
        qsort(items, count, item_size, compare);
}
