#include "archive/sources/charset.h"

#include "base/util.h"

#include <string.h>

/* No encoding takes more UTF-8 for one byte, or for one unit of UTF-16. */
#define MAX_GROWTH 4U

#define HIGH_SURROGATE 0xd800U
#define LOW_SURROGATE 0xdc00U
#define SURROGATE_BITS 0x3ffU
#define ESCAPED_BYTE 0xef80U

static void end_at(charset_text *text, char *end)
{
    *end = 0;
    text->count = (size_t)(end - text->items);
}

int charset_append(charset_text *text, const void *bytes, size_t size)
{
    TRY(ARRAY_RESERVE(text, size + 1));
    end_at(text, mempcpy(text->items + text->count, bytes, size));
    return 0;
}

static char *put_utf8(char *out, uint32_t code)
{
    const unsigned more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
    static const uint8_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    *out++ = (char)(leads[more] | code >> 6 * more);
    for (unsigned i = more; i-- > 0;)
        *out++ = (char)(0x80 | (code >> 6 * i & 0x3f));
    return out;
}

static uint32_t unit_at(const uint8_t *units, size_t index, enum charset_utf16 form)
{
    const size_t low = form == CHARSET_UTF16_BIG;
    return (uint32_t)units[2 * index + !low] << 8 | units[2 * index + low];
}

int charset_append_utf16(charset_text *text, const uint8_t *units, size_t count,
                         enum charset_utf16 form)
{
    TRY(ARRAY_RESERVE(text, MAX_GROWTH * count + 1));
    char *out = text->items + text->count;
    for (size_t i = 0; i < count; i++) {
        uint32_t code = unit_at(units, i, form);
        if ((code & ~SURROGATE_BITS) == HIGH_SURROGATE && i + 1 < count &&
            (unit_at(units, i + 1, form) & ~SURROGATE_BITS) == LOW_SURROGATE)
            code = 0x10000 +
                   ((code & SURROGATE_BITS) << 10 | (unit_at(units, ++i, form) & SURROGATE_BITS));
        if (form == CHARSET_UTF16_LITTLE_ESCAPED && (code & ~0x7fU) == ESCAPED_BYTE)
            *out++ = (char)code;
        else
            out = put_utf8(out, code);
    }
    end_at(text, out);
    return 0;
}

int charset_open(const char *encoding, iconv_t *converter)
{
    return encoding[0] && (intptr_t)(*converter = iconv_open("UTF-8", encoding)) != -1 ? 0
                                                                                       : -EINVAL;
}

int charset_append_converted(charset_text *text, const void *bytes, size_t size, iconv_t converter)
{
    size_t room = MAX_GROWTH * size;
    TRY(ARRAY_RESERVE(text, room + size + 1));
    char *out = text->items + text->count;
    char *in = memcpy(out + room, bytes, size); /* iconv takes no const */
    iconv(converter, &in, &size, &out, &room);
    iconv(converter, NULL, NULL, &out, &room); /* it may hold back a letter for its accent */
    end_at(text, out);
    return size == 0 ? 0 : -EILSEQ;
}

void charset_turn_backslashes(char *path)
{
    for (char *at = path; (at = strchr(at, '\\')) != NULL;)
        *at = '/';
}
