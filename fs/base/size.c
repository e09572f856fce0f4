#include "base/size.h"

#include "base/util.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

static const char prefixes[] = "KMGTPE";

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static int take_digits(const char **text, uint64_t *value)
{
    if (!is_digit(**text))
        return -EINVAL;
    for (*value = 0; is_digit(**text); (*text)++)
        if (__builtin_mul_overflow(*value, 10U, value) ||
            __builtin_add_overflow(*value, (unsigned)(**text - '0'), value))
            return -ERANGE;
    return 0;
}

static int parse_unit(const char *text, uint64_t *unit)
{
    *unit = 1;
    if (!*text || strcasecmp(text, "b") == 0)
        return 0;
    const char *prefix = strchr(prefixes, toupper((unsigned char)*text));
    bool decimal = strcasecmp(text + 1, "b") == 0;
    if (!prefix ||
        (text[1] && !decimal && strcasecmp(text + 1, "ib") != 0 && strcasecmp(text + 1, "i") != 0))
        return -EINVAL;
    for (const char *step = prefixes; step <= prefix; step++)
        *unit *= decimal ? 1000 : 1024;
    return 0;
}

int size_parse(const char *text, uint64_t *bytes)
{
    uint64_t whole = 0;
    text += strspn(text, " ");
    if (*text != '.')
        TRY(take_digits(&text, &whole));
    const char *fraction = text;
    size_t digits = 0;
    if (*text == '.') {
        fraction = text + 1;
        digits = strspn(fraction, "0123456789");
        if (digits == 0)
            return -EINVAL;
        text = fraction + digits;
    }
    uint64_t unit;
    TRY(parse_unit(text + strspn(text, " "), &unit));
    if (digits > 0 && unit == 1)
        return -EINVAL;

    uint64_t part = 0;
    while (digits-- > 0)
        part = (part + unit * (uint64_t)(fraction[digits] - '0')) / 10;
    if (__builtin_mul_overflow(whole, unit, bytes) || __builtin_add_overflow(*bytes, part, bytes))
        return -ERANGE;
    return 0;
}

int size_parse_number(const char *text, uint64_t low, uint64_t high, uint64_t *value)
{
    TRY(take_digits(&text, value));
    if (*text)
        return -EINVAL;
    return *value < low || *value > high ? -ERANGE : 0;
}

struct size_text size_format(uint64_t bytes)
{
    struct size_text out;
    if (bytes < KIB) {
        snprintf(out.text, sizeof out.text, "%" PRIu64 " B", bytes);
        return out;
    }
    double value = (double)bytes / 1024;
    const char *prefix = prefixes;
    for (; value >= 1023.95; prefix++)
        value /= 1024;
    snprintf(out.text, sizeof out.text, "%.1f %ciB", value, *prefix);
    return out;
}
