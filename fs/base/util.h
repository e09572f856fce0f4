/* Small helpers that every layer uses. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))

/* For a function with a chunk on its stack, each page of which is probed on entry. */
#define NOINLINE __attribute__((noinline))

/* Returns from the calling function if `call` fails. Only for code with nothing to clean up. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        int try_result = (call);                                                                   \
        if (try_result != 0)                                                                       \
            return try_result;                                                                     \
    } while (0)

/* The negative errno of the system call that just failed; never 0. */
static inline int last_error(void)
{
    int code = -errno;
    return code < 0 ? code : -EIO;
}

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}
static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}
static inline int compare_u64(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}
static inline uint64_t div_up(uint64_t value, uint64_t step)
{
    return (value + step - 1) / step;
}
static inline uint64_t round_up(uint64_t value, uint64_t step)
{
    return div_up(value, step) * step;
}
static inline uint64_t round_down(uint64_t value, uint64_t step)
{
    return value / step * step;
}
