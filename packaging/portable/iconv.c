/* iconv, to UTF-8 only. libarchive converts among the forms of Unicode by itself. */
#include "packaging/portable/charsets.h"
#include "packaging/portable/utf8.h"
#include "packaging/portable/wrap.h"

#include <errno.h>
#include <iconv.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

WRAP(iconv_open);
WRAP(iconv);
WRAP(iconv_close);

struct converter {
    const struct charset *from; /* NULL for UTF-8 */
};

/* `iconv -l` prints slashes after a name. */
static bool is_named(const char *given, const char *name)
{
    const size_t length = strlen(name);
    return strncasecmp(given, name, length) == 0 && !given[length + strspn(given + length, "/")];
}

static bool is_utf8(const char *name)
{
    return is_named(name, "UTF-8") || is_named(name, "UTF8");
}

iconv_t __wrap_iconv_open(const char *to, const char *from)
{
    const struct charset *charset = charset_list;
    while (charset->name && !is_named(from, charset->name))
        charset++;
    struct converter *converter = NULL;
    if (!is_utf8(to) || (!charset->name && !is_utf8(from)))
        errno = EINVAL;
    else if ((converter = malloc(sizeof *converter)) != NULL)
        converter->from = charset->name ? charset : NULL;
    return converter ? converter : (iconv_t)-1;
}

/* As utf8_decode. */
static int decode(const struct charset *charset, const char *bytes, size_t size, uint32_t *code)
{
    if (!charset)
        return utf8_decode(bytes, size, code);
    uint32_t page = charset->page;
    for (size_t i = 0; i < size; i++) {
        *code = charset_pages[page][(uint8_t)bytes[i]];
        if (*code < CHARSET_NEXT_PAGE)
            return *code == CHARSET_INVALID ? -EILSEQ : (int)i + 1;
        page = *code - CHARSET_NEXT_PAGE;
    }
    return -EINVAL;
}

size_t __wrap_iconv(iconv_t handle, char **in, size_t *left, char **out, size_t *room)
{
    const struct converter *converter = handle;
    while (in && *in && *left > 0) {
        uint32_t code;
        char encoded[UTF8_MAX_BYTES];
        const int taken = decode(converter->from, *in, *left, &code);
        const int length = taken < 0 ? taken : utf8_encode(code, encoded);
        if (length < 0 || (size_t)length > *room) {
            errno = length < 0 ? -length : E2BIG;
            return (size_t)-1;
        }
        *out = mempcpy(*out, encoded, (size_t)length);
        *room -= (size_t)length;
        *in += taken;
        *left -= (size_t)taken;
    }
    return 0;
}

int __wrap_iconv_close(iconv_t handle)
{
    free(handle);
    return 0;
}
