/*
 * Errors and messages.
 *
 * Functions return 0 or a negative errno. Two values are about the image: ERR_CHECKSUM for bytes
 * that are not what was written, ERR_STRUCTURE for bytes that were written but make no sense.
 * Where an errno cannot name the cause, a function also fills a `struct error`.
 */
#pragma once

#include "base/util.h"

#define ERR_CHECKSUM (-EBADMSG)
#define ERR_STRUCTURE (-EUCLEAN)

/* The image is shorter than its superblock says. */
#define ERR_TRUNCATED (-ENOSR)

/* The image file has been deleted or replaced while it was open for writing. */
#define ERR_IMAGE_GONE (-ENOLINK)

struct error {
    char text[1024]; /* the cause and the way out, without the program's or the image's name */
};

/* True for the errors that a damaged image or medium gives. */
static inline bool error_is_damage(int code)
{
    return code == ERR_CHECKSUM || code == ERR_STRUCTURE || code == -EIO;
}

/* Like strerror for a negative errno, with better words for those above. */
const char *error_text(int code);

PRINTF_LIKE(2, 3) void error_format(struct error *error, const char *format, ...);

/* Fills `error` from a printf format and evaluates to `code`. */
#define ERROR_SET(error, code, ...) (error_format(error, __VA_ARGS__), (code))

/* Fills `error` with error_text(code) unless code is 0, and returns `code`. */
static inline int error_from(struct error *error, int code)
{
    return code ? ERROR_SET(error, code, "%s", error_text(code)) : 0;
}
