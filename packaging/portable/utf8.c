#include "packaging/portable/utf8.h"

#include <errno.h>

static int length_of(uint32_t code)
{
    if ((code >= 0xd800 && code < 0xe000) || code > 0x10ffff)
        return -EILSEQ;
    return code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
}

int utf8_decode(const char *bytes, size_t size, uint32_t *code)
{
    if (size == 0)
        return -EINVAL;
    const uint8_t first = (uint8_t)bytes[0];
    if ((first >= 0x80 && first < 0xc2) || first > 0xf4)
        return -EILSEQ;
    const int length = first < 0x80 ? 1 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
    *code = length == 1 ? first : first & (0x7fU >> length);
    for (int i = 1; i < length; i++) {
        if ((size_t)i == size)
            return -EINVAL;
        if ((bytes[i] & 0xc0) != 0x80)
            return -EILSEQ;
        *code = *code << 6 | (bytes[i] & 0x3f);
    }
    return length_of(*code) == length ? length : -EILSEQ;
}

int utf8_encode(uint32_t code, char *bytes)
{
    const int length = length_of(code);
    for (int i = length - 1; i > 0; i--, code >>= 6)
        bytes[i] = (char)(0x80 | (code & 0x3f));
    if (length > 0)
        bytes[0] = (char)(length == 1 ? code : code | 0xff00U >> length);
    return length;
}
