/* Turns the names in archives into UTF-8. No accent is composed or decomposed on the way. */
#pragma once

#include "base/array.h"

#include <iconv.h>
#include <stdint.h>

/* Growing text. The count leaves out the NUL that each of the following puts after it. */
typedef ARRAY(char) charset_text;

/* Appends bytes as they are. */
int charset_append(charset_text *text, const void *bytes, size_t size);

enum charset_utf16 {
    CHARSET_UTF16_BIG,
    CHARSET_UTF16_LITTLE,
    /* As 7-Zip writes it on Unix, where U+EF80 to U+EFFF stand for bytes that were not UTF-8. */
    CHARSET_UTF16_LITTLE_ESCAPED,
};

/* Appends `count` units. Half a surrogate pair is encoded as if it were a character. */
int charset_append_utf16(charset_text *text, const uint8_t *units, size_t count,
                         enum charset_utf16 form);

/* Returns -EINVAL unless the system knows the encoding. End with iconv_close. */
int charset_open(const char *encoding, iconv_t *converter);

/* Appends bytes in the converter's encoding. Returns -EILSEQ if they are not. */
int charset_append_converted(charset_text *text, const void *bytes, size_t size, iconv_t converter);

/* Some writers separate names by backslashes, which no name on Windows can hold. */
void charset_turn_backslashes(char *path);
