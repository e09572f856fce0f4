/* Growable arrays. A zeroed ARRAY is empty. Growing one moves its items. */
#pragma once

#include <errno.h>
#include <stddef.h>

#define ARRAY(type)                                                                                \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count, capacity;                                                                    \
    }

/* Makes room for `more` items beyond the count. Returns 0 or -ENOMEM. */
#define ARRAY_RESERVE(array, more)                                                                 \
    array_grow((void *)&(array)->items, &(array)->capacity, (array)->count + (more),               \
               sizeof(__typeof__(*(array)->items)))

/* Appends an item. Returns 0 or -ENOMEM. */
#define ARRAY_PUSH(array, ...)                                                                     \
    (ARRAY_RESERVE(array, 1) != 0 ? -ENOMEM : ((array)->items[(array)->count++] = (__VA_ARGS__), 0))

#define ARRAY_FREE(array)                                                                          \
    ((array)->count = 0, array_release((void *)&(array)->items, &(array)->capacity))

#define ARRAY_SORT(array, compare)                                                                 \
    array_sort((array)->items, (array)->count, sizeof(__typeof__(*(array)->items)), compare)

int array_grow(void *items_pointer, size_t *capacity, size_t needed, size_t item_size);
void array_release(void *items_pointer, size_t *capacity);
void array_sort(void *items, size_t count, size_t item_size,
                int (*compare)(const void *, const void *));
