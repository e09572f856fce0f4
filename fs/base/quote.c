#include "base/quote.h"

#include <stdint.h>
#include <string.h>

#define NOT_UTF8 UINT32_MAX

struct character {
    uint32_t code; /* or NOT_UTF8, for a single byte */
    size_t size;
};

static struct character decoder_read(const char *text, size_t length)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const struct character invalid = {NOT_UTF8, 1};
    const uint8_t *bytes = (const uint8_t *)text;
    if (bytes[0] < 0x80)
        return (struct character){bytes[0], 1};
    size_t size = 2U + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
    if (bytes[0] < 0xc0 || bytes[0] > 0xf4 || size > length)
        return invalid;
    uint32_t code = bytes[0] & (0x7fU >> size);
    for (size_t i = 1; i < size; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return invalid;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    if (code < smallest[size] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
        return invalid;
    return (struct character){code, size};
}

/* Line separators and direction overrides count as controls: they change what a reader sees. */
static bool is_printable(uint32_t code)
{
    return code != NOT_UTF8 && code >= 0x20 && !(code >= 0x7f && code <= 0x9f) &&
           !(code >= 0x2028 && code <= 0x202e) && !(code >= 0x2066 && code <= 0x2069) &&
           code != 0xfffe && code != 0xffff;
}

static void write_escaped(FILE *out, const char *name, size_t length, bool dot)
{
    const char *backslash = dot ? "\\\\" : "\\";
    for (size_t at = 0; at < length;) {
        struct character next = decoder_read(name + at, length - at);
        if (!is_printable(next.code)) {
            for (size_t i = 0; i < next.size; i++)
                fprintf(out, "%sx%02x", backslash, (uint8_t)name[at + i]);
        } else if (next.code == '\\') {
            fprintf(out, "%s%s", backslash, backslash);
        } else if (dot && next.code == '&') {
            fputs("&amp;", out);
        } else {
            if (dot && strchr("\"{}|<> ", name[at]))
                fputc('\\', out);
            fwrite(name + at, 1, next.size, out);
        }
        at += next.size;
    }
}

void quote_text(FILE *out, const char *name, size_t length)
{
    write_escaped(out, name, length, false);
}

void quote_dot(FILE *out, const char *name, size_t length)
{
    write_escaped(out, name, length, true);
}

void quote_json(FILE *out, const char *name, size_t length)
{
    fputc('"', out);
    for (size_t at = 0; at < length;) {
        struct character next = decoder_read(name + at, length - at);
        if (next.code == NOT_UTF8)
            fprintf(out, "\\udc%02x", (uint8_t)name[at]);
        else if (!is_printable(next.code))
            fprintf(out, "\\u%04x", next.code);
        else if (next.code == '"' || next.code == '\\')
            fprintf(out, "\\%c", name[at]);
        else
            fwrite(name + at, 1, next.size, out);
        at += next.size;
    }
    fputc('"', out);
}

static bool all_characters(const char *name, size_t length, bool printable)
{
    for (size_t at = 0; at < length;) {
        struct character next = decoder_read(name + at, length - at);
        if (printable ? !is_printable(next.code) : next.code == NOT_UTF8)
            return false;
        at += next.size;
    }
    return true;
}

bool quote_is_utf8(const char *name, size_t length)
{
    return all_characters(name, length, false);
}

bool quote_is_printable(const char *name, size_t length)
{
    return all_characters(name, length, true);
}
