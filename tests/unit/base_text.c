/* Sizes as people type them, and names as text. */
#include "base/quote.h"
#include "base/size.h"
#include "base/util.h"

#include <criterion/criterion.h>
#include <string.h>

Test(size, is_parsed_as_people_type_it)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {{"0", 0},
                 {"4096", 4096},
                 {"12b", 12},
                 {"512M", 512 * MIB},
                 {"10g", 10 * GIB},
                 {"1.5GiB", 1536 * MIB},
                 {"2TB", 2000000000000},
                 {"3kb", 3000},
                 {"4Gi", 4 * GIB},
                 {".5k", 512},
                 {"0.001MB", 1000},
                 {" 7 MiB", 7 * MIB},
                 {"010M", 10 * MIB},
                 {"15.5E", UINT64_C(31) << 59},
                 {"18446744073709551615", UINT64_MAX}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        uint64_t bytes;
        cr_assert(size_parse(cases[i].text, &bytes) == 0 && bytes == cases[i].bytes, "'%s'",
                  cases[i].text);
    }
}

Test(size, is_refused_if_ill_formed_or_too_large)
{
    static const char *const invalid[] = {"",    "M",   "-1M",  "+1M",  "1.5",   "1.M",   "1,5G",
                                          "1MM", "1 X", "0x10", "1e3G", "1GiBs", "1.2.3G"};
    static const char *const too_large[] = {"16E", "18446744073709551616", "18.5EB",
                                            "99999999999999999999999G"};
    uint64_t bytes;
    for (size_t i = 0; i < COUNT_OF(invalid); i++)
        cr_assert_eq(size_parse(invalid[i], &bytes), -EINVAL, "'%s'", invalid[i]);
    for (size_t i = 0; i < COUNT_OF(too_large); i++)
        cr_assert_eq(size_parse(too_large[i], &bytes), -ERANGE, "'%s'", too_large[i]);
}

Test(size, is_printed_in_the_unit_that_fits)
{
    static const struct {
        uint64_t bytes;
        const char *text;
    } cases[] = {{0, "0 B"},           {1023, "1023 B"},        {KIB, "1.0 KiB"},
                 {MIB - 1, "1.0 MiB"}, {1536 * MIB, "1.5 GiB"}, {UINT64_MAX, "16.0 EiB"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct size_text found = size_format(cases[i].bytes);
        cr_assert_str_eq(found.text, cases[i].text);
    }
}

Test(number, must_be_plain_and_within_its_range)
{
    uint64_t value;
    cr_assert(size_parse_number("19", 1, 19, &value) == 0 && value == 19);
    cr_assert_eq(size_parse_number("20", 1, 19, &value), -ERANGE);
    cr_assert_eq(size_parse_number("0", 1, 19, &value), -ERANGE);
    cr_assert_eq(size_parse_number("3k", 1, 19, &value), -EINVAL);
    cr_assert_eq(size_parse_number("-3", 1, 19, &value), -EINVAL);
}

static void expect(void (*quote)(FILE *, const char *, size_t), const char *name,
                   const char *expected)
{
    char text[128] = "";
    FILE *out = fmemopen(text, sizeof text, "w");
    quote(out, name, strlen(name));
    fclose(out);
    cr_assert_str_eq(text, expected);
}

Test(quote, keeps_control_bytes_from_a_terminal)
{
    expect(quote_text, "café 日本", "café 日本");
    expect(quote_text, "a\nb\033[2J\177", "a\\x0ab\\x1b[2J\\x7f");
    expect(quote_text, "a\\x0a", "a\\\\x0a");
    expect(quote_text, "\302\233", "\\xc2\\x9b");
    expect(quote_text, "\342\200\250", "\\xe2\\x80\\xa8");
    expect(quote_text, "\351t\303", "\\xe9t\\xc3");
}

Test(quote, makes_json_of_any_bytes)
{
    expect(quote_json, "say \"é\"\\", "\"say \\\"é\\\"\\\\\"");
    expect(quote_json, "\n\377", "\"\\u000a\\udcff\"");
}

Test(quote, keeps_a_name_within_its_graphviz_field)
{
    expect(quote_dot, "{a|b} <\"&>", "\\{a\\|b\\}\\ \\<\\\"&amp;\\>");
    expect(quote_dot, "\n\\", "\\\\x0a\\\\\\\\");
}

Test(quote, knows_ill_formed_utf8)
{
    static const char *const invalid[] = {"\200",         "\300\257",         "\340\200\257",
                                          "\355\240\200", "\364\220\200\200", "\342\202"};
    for (size_t i = 0; i < COUNT_OF(invalid); i++)
        cr_assert_not(quote_is_utf8(invalid[i], strlen(invalid[i])), "case %zu", i);
    cr_assert(quote_is_utf8("\364\217\277\277\n", 5));
    cr_assert_not(quote_is_printable("a\n", 2));
}
