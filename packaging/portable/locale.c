/* A UTF-8 locale, as far as libarchive looks at one. Everything else in it is as in "C". */
#include "packaging/portable/utf8.h"
#include "packaging/portable/wrap.h"

#include <errno.h>
#include <langinfo.h>
#include <locale.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <wchar.h>

WRAP(newlocale);
WRAP(nl_langinfo);
WRAP(mbrtowc);
WRAP(wcrtomb);
WRAP(__ctype_get_mb_cur_max); /* MB_CUR_MAX */

/* A copy of "C", known by its address. */
static struct __locale_struct utf8;

__attribute__((constructor)) static void copy_c_locale(void)
{
    utf8 = *__real_newlocale(LC_ALL_MASK, "C", (locale_t)0);
}

static bool in_utf8(void)
{
    return uselocale((locale_t)0) == &utf8;
}

locale_t __wrap_newlocale(int mask, const char *name, locale_t base)
{
    return strcmp(name, "C.UTF-8") == 0 ? &utf8 : __real_newlocale(mask, name, base);
}

char *__wrap_nl_langinfo(nl_item item)
{
    static char codeset[] = "UTF-8";
    return item == CODESET && in_utf8() ? codeset : __real_nl_langinfo(item);
}

size_t __wrap___ctype_get_mb_cur_max(void)
{
    return in_utf8() ? UTF8_MAX_BYTES : __real___ctype_get_mb_cur_max();
}

static size_t fail(void)
{
    errno = EILSEQ;
    return (size_t)-1;
}

/* It keeps no state, since libarchive gives up on a character that is cut short. */
size_t __wrap_mbrtowc(wchar_t *wide, const char *bytes, size_t size, mbstate_t *state)
{
    if (!bytes || !in_utf8())
        return __real_mbrtowc(wide, bytes, size, state);
    uint32_t code;
    const int length = utf8_decode(bytes, size, &code);
    if (length < 0)
        return length == -EINVAL ? (size_t)-2 : fail();
    if (wide)
        *wide = (wchar_t)code;
    return code == 0 ? 0 : (size_t)length;
}

size_t __wrap_wcrtomb(char *bytes, wchar_t wide, mbstate_t *state)
{
    if (!bytes || !in_utf8())
        return __real_wcrtomb(bytes, wide, state);
    const int length = utf8_encode((uint32_t)wide, bytes);
    return length < 0 ? fail() : (size_t)length;
}
