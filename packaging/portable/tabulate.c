/*
 * Reads the output of `iconv -l`, and writes the tables of charsets.h as C. It leaves out the sets
 * that such tables cannot decode: those with shift states, and those that combine characters.
 */
#include "packaging/portable/charsets.h"

#include <err.h>
#include <errno.h>
#include <iconv.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <wchar.h>

/* Longer ones, which GB18030 and EUC-TW have for rare characters, would take 100 MB of pages. */
#define MAX_SEQUENCE 3
#define MAX_PAGES 8192

static uint32_t pages[MAX_PAGES][CHARSET_PAGE_ENTRIES];
static uint32_t page_count;

/* Aliases and related sets share their pages. */
static uint32_t store_page(const uint32_t *page)
{
    for (uint32_t i = 0; i < page_count; i++)
        if (memcmp(pages[i], page, sizeof *pages) == 0)
            return i;
    if (page_count == MAX_PAGES)
        errx(1, "more than %d pages", MAX_PAGES);
    memcpy(pages[page_count], page, sizeof *pages);
    return page_count++;
}

/* Fills the page for the byte that follows the first `known` of a sequence. */
static bool fill_page(iconv_t converter, char *sequence, size_t known, uint32_t *page)
{
    for (unsigned byte = 0; byte < CHARSET_PAGE_ENTRIES; byte++) {
        sequence[known] = (char)byte;
        wchar_t decoded[4];
        char *in = sequence, *out = (char *)decoded;
        size_t left = known + 1, room = sizeof decoded;
        page[byte] = CHARSET_INVALID;
        if (iconv(converter, &in, &left, &out, &room) != (size_t)-1) {
            if (room != sizeof decoded - sizeof *decoded)
                return false;
            page[byte] = (uint32_t)decoded[0];
        } else if (room != sizeof decoded) {
            return false;
        } else if (errno == EINVAL && known + 1 < MAX_SEQUENCE) {
            uint32_t next[CHARSET_PAGE_ENTRIES];
            if (!fill_page(converter, sequence, known + 1, next))
                return false;
            page[byte] = CHARSET_NEXT_PAGE + store_page(next);
        }
    }
    return true;
}

static wchar_t first_character(iconv_t converter, char *text)
{
    wchar_t decoded = 0;
    char *out = (char *)&decoded;
    iconv(converter, &text, &(size_t){strlen(text)}, &out, &(size_t){sizeof decoded});
    iconv(converter, NULL, NULL, NULL, NULL);
    return decoded;
}

/* No path is written in EBCDIC or UTF-16, and UTF-8 needs no table. */
static bool is_wanted(iconv_t converter)
{
    return first_character(converter, (char[]){"/"}) == L'/' &&
           first_character(converter, (char[]){"\xe2\x82\xac"}) != 0x20ac;
}

static void tabulate(const char *name)
{
    iconv_t converter = iconv_open("WCHAR_T", name);
    if ((intptr_t)converter == -1)
        return;
    const uint32_t pages_before = page_count;
    uint32_t first[CHARSET_PAGE_ENTRIES];
    if (is_wanted(converter) && fill_page(converter, (char[MAX_SEQUENCE]){0}, 0, first))
        printf("{\"%s\", %u},\n", name, store_page(first));
    else
        page_count = pages_before;
    iconv_close(converter);
}

int main(void)
{
    puts("#include \"packaging/portable/charsets.h\"\nconst struct charset charset_list[] = {");
    for (char name[128]; scanf(" %127[^/]%*s", name) == 1;)
        tabulate(name);
    puts("{0, 0}};\nconst uint32_t charset_pages[][CHARSET_PAGE_ENTRIES] = {");
    for (uint32_t i = 0; i < page_count; i++)
        for (unsigned byte = 0; byte < CHARSET_PAGE_ENTRIES; byte++)
            printf("%s%u%s", byte == 0 ? "{" : "", pages[i][byte],
                   byte + 1 < CHARSET_PAGE_ENTRIES ? "," : "},\n");
    puts("};");
    return fflush(stdout) != 0 || ferror(stdout);
}
