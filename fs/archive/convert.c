#include "archive/convert.h"

#include "archive/accounts.h"
#include "attr/xattr.h"
#include "base/clock.h"

#include <ctype.h>
#include <limits.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static locale_t utf8_locale;

static void load_locale(void)
{
    static const char *const names[] = {"C.UTF-8", "en_US.UTF-8", "C"};
    for (size_t i = 0; i < COUNT_OF(names) && !utf8_locale; i++)
        utf8_locale = newlocale(LC_CTYPE_MASK, names[i], (locale_t)0);
}

locale_t convert_locale(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load_locale);
    return utf8_locale;
}

/*
 * A reader keeps one converter for each pair of encodings. The one that it makes to read UTF-8
 * composes accents, so that two names can become one. The one that it makes to write UTF-8 does
 * not, and in a UTF-8 locale it stands for the same pair. So have that one made first.
 */
void convert_keep_names(struct archive *reader)
{
    struct archive_entry *header = archive_entry_new2(reader);
    if (!header)
        return;
    archive_entry_copy_pathname(header, "a");
    archive_entry_pathname_utf8(header);
    archive_entry_free(header);
}

struct timespec convert_time_from_pax(struct timespec time)
{
    if (time.tv_sec >= 0 || time.tv_nsec == 0 || time.tv_sec == INT64_MIN)
        return time;
    return (struct timespec){time.tv_sec - 1, (long)NS_PER_SECOND - time.tv_nsec};
}

struct timespec convert_time_to_pax(struct timespec time)
{
    if (time.tv_sec >= 0 || time.tv_nsec == 0)
        return time;
    if (time.tv_sec == -1) /* libarchive cannot write "-0.25" */
        return (struct timespec){.tv_sec = -1};
    return (struct timespec){time.tv_sec + 1, (long)NS_PER_SECOND - time.tv_nsec};
}

static const struct acl_kind {
    const char *name;
    int type;
} acl_kinds[] = {{XATTR_ACCESS_ACL, ARCHIVE_ENTRY_ACL_TYPE_ACCESS},
                 {XATTR_DEFAULT_ACL, ARCHIVE_ENTRY_ACL_TYPE_DEFAULT}};

/* The permission bits are the same on both sides. */
static const struct {
    uint16_t ours;
    int theirs;
} acl_tags[] = {{ACL_USER_OBJ, ARCHIVE_ENTRY_ACL_USER_OBJ},   {ACL_USER, ARCHIVE_ENTRY_ACL_USER},
                {ACL_GROUP_OBJ, ARCHIVE_ENTRY_ACL_GROUP_OBJ}, {ACL_GROUP, ARCHIVE_ENTRY_ACL_GROUP},
                {ACL_MASK, ARCHIVE_ENTRY_ACL_MASK},           {ACL_OTHER, ARCHIVE_ENTRY_ACL_OTHER}};

struct acl_rule {
    le16 tag, permissions;
    le32 id;
};

#define ACL_TOO_LONG "its ACL has over 511 entries"

struct acl_value {
    le32 version;
    struct acl_rule rules[(MAX_XATTR_VALUE - sizeof(le32)) / sizeof(struct acl_rule)];
};

static int by_tag_and_id(const void *a, const void *b)
{
    const struct acl_rule *left = a, *right = b;
    return compare_u64((uint64_t)get16(left->tag) << 32 | get32(left->id),
                       (uint64_t)get16(right->tag) << 32 | get32(right->id));
}

/* GNU tar writes the name of a user or group without its number, and libarchive cuts numbers off at
 * INT_MAX. */
static int find_id(int tag, int qualifier, const char *name, uint32_t *id, struct error *error)
{
    bool named = tag == ARCHIVE_ENTRY_ACL_USER || tag == ARCHIVE_ENTRY_ACL_GROUP;
    *id = (uint32_t)(named ? qualifier : ACL_UNDEFINED_ID);
    if (!named || (qualifier >= 0 && qualifier < INT_MAX) ||
        (name && accounts_find(name, tag == ARCHIVE_ENTRY_ACL_GROUP, id)))
        return 0;
    return ERROR_SET(error, -EINVAL,
                     "its ACL names '%s', who is unknown here; make the archive with "
                     "'tar --xattrs', which records numbers",
                     name ? name : "?");
}

/* Linux needs a mask with any named user or group. Returns true if one is missing, and then gives
 * the one that takes nothing away, as setfacl does. */
static bool make_mask(const struct acl_rule *rules, size_t count, struct acl_rule *mask)
{
    unsigned tags = 0, permissions = 0;
    for (size_t i = 0; i < count; i++) {
        tags |= get16(rules[i].tag);
        if (get16(rules[i].tag) & (ACL_USER | ACL_GROUP_OBJ | ACL_GROUP))
            permissions |= get16(rules[i].permissions);
    }
    *mask = (struct acl_rule){put16(ACL_MASK), put16((uint16_t)permissions),
                              put32((uint32_t)ACL_UNDEFINED_ID)};
    return (tags & (ACL_USER | ACL_GROUP)) && !(tags & ACL_MASK);
}

static int acl_from(struct archive_entry *header, const struct acl_kind *kind, xattr_list *xattrs,
                    struct error *error)
{
    struct xattr xattr;
    for (size_t at = 0; xattrs_next(xattrs, &at, &xattr);)
        if (strcmp(xattr.name, kind->name) == 0)
            return 0; /* it came as an xattr too, which is exact */

    struct acl_value acl;
    size_t count = 0;
    int type, permissions, tag, qualifier;
    const char *name;
    while (archive_entry_acl_next(header, kind->type, &type, &permissions, &tag, &qualifier,
                                  &name) == ARCHIVE_OK) {
        if (count == COUNT_OF(acl.rules))
            return ERROR_SET(error, -E2BIG, ACL_TOO_LONG);
        uint32_t id;
        TRY(find_id(tag, qualifier, name, &id, error));
        for (size_t i = 0; i < COUNT_OF(acl_tags); i++)
            if (acl_tags[i].theirs == tag)
                acl.rules[count++] = (struct acl_rule){put16(acl_tags[i].ours),
                                                       put16((uint16_t)permissions), put32(id)};
    }
    count += count < COUNT_OF(acl.rules) && make_mask(acl.rules, count, &acl.rules[count]);
    acl.version = put32(POSIX_ACL_XATTR_VERSION);
    array_sort(acl.rules, count, sizeof *acl.rules, by_tag_and_id);
    xattr = (struct xattr){kind->name, &acl, sizeof acl.version + count * sizeof *acl.rules};
    return error_from(error, xattrs_add(xattrs, xattr));
}

const char *convert_acl_flaw(const struct xattr *xattr, bool for_mount)
{
    if (!xattrs_is_acl(xattr))
        return NULL;
    for (size_t at = sizeof(le32); at + sizeof(struct acl_rule) <= xattr->size;
         at += sizeof(struct acl_rule)) {
        const struct acl_rule *rule = (const void *)((const char *)xattr->value + at);
        if ((get16(rule->tag) & (ACL_USER | ACL_GROUP)) &&
            get32(rule->id) == (uint32_t)ACL_UNDEFINED_ID)
            return "its ACL names a user or group without a number";
    }
    return for_mount && xattr->size > MAX_ACL_BYTES ? ACL_TOO_LONG : NULL;
}

/* In tar's SCHILY.xattr records these bytes of a name are %XX: for GNU tar just '%' and '='. */
static bool needs_escape(uint8_t byte)
{
    return byte <= ' ' || byte > '~' || byte == '%' || byte == '=';
}

size_t convert_escaped_length(const char *name)
{
    size_t length = 0;
    for (; *name; name++)
        length += needs_escape((uint8_t)*name) ? 3 : 1;
    return length;
}

/* Returns NULL without memory. A name with any other '%' comes from a writer that escapes nothing.
 */
static char *unescape(const char *name)
{
    char *plain = strdup(name), *out = plain;
    for (const char *in = name; plain && *in; in++) {
        long byte = 0;
        if (in[0] == '%' && isxdigit((uint8_t)in[1]) && isxdigit((uint8_t)in[2]))
            byte = strtol((const char[]){in[1], in[2], 0}, NULL, 16);
        if (*in == '%' && (byte == 0 || !needs_escape((uint8_t)byte)))
            return memcpy(plain, name, strlen(name) + 1);
        *out++ = (char)(byte ? byte : *in);
        in += byte ? 2 : 0;
    }
    if (plain)
        *out = 0;
    return plain;
}

/* An attribute as libarchive gives it from a tar. */
struct record {
    struct xattr xattr;
    char *unescaped;
    bool is_copy;
};

static int by_name(const void *a, const void *b)
{
    return strcmp(((const struct record *)a)->xattr.name, ((const struct record *)b)->xattr.name);
}

/* bsdtar records each attribute twice. libarchive unescapes the name in its own record and not in
 * the other, and does not tell which is which. */
static void mark_copies(struct record *records, size_t count)
{
    array_sort(records, count, sizeof *records, by_name);
    for (struct record *record = records; record < records + count; record++) {
        const struct record key = {.xattr.name = record->unescaped};
        struct record *twin = strcmp(record->unescaped, record->xattr.name) != 0
                                  ? bsearch(&key, records, count, sizeof key, by_name)
                                  : NULL;
        if (twin && twin->xattr.size == record->xattr.size &&
            (twin->xattr.size == 0 ||
             memcmp(twin->xattr.value, record->xattr.value, twin->xattr.size) == 0))
            twin->is_copy = true;
    }
}

static int add_xattrs(struct archive_entry *header, bool is_tar, xattr_list *xattrs)
{
    const size_t capacity = (size_t)archive_entry_xattr_reset(header);
    if (capacity == 0)
        return 0;
    struct record *records = calloc(capacity, sizeof *records);
    int err = records ? 0 : -ENOMEM;
    size_t count = 0;
    for (; !err && count < capacity; count++) {
        struct xattr *xattr = &records[count].xattr;
        archive_entry_xattr_next(header, &xattr->name, &xattr->value, &xattr->size);
        if (!(records[count].unescaped = is_tar ? unescape(xattr->name) : strdup(xattr->name)))
            err = -ENOMEM;
    }
    if (!err)
        mark_copies(records, count);
    for (size_t i = 0; i < count; i++) {
        records[i].xattr.name = records[i].unescaped;
        if (!err && !records[i].is_copy)
            err = xattrs_add(xattrs, records[i].xattr);
        free(records[i].unescaped);
    }
    free(records);
    return err;
}

int convert_xattrs_from(struct archive_entry *header, bool is_tar, xattr_list *xattrs,
                        struct error *error)
{
    TRY(error_from(error, add_xattrs(header, is_tar, xattrs)));
    for (size_t i = 0; i < COUNT_OF(acl_kinds); i++)
        if (archive_entry_acl_reset(header, acl_kinds[i].type) > 0)
            TRY(acl_from(header, &acl_kinds[i], xattrs, error));
    return 0;
}

static int acl_to(struct archive_entry *header, int type, const struct xattr *xattr)
{
    struct acl_rule rule;
    for (size_t at = sizeof(le32); at + sizeof rule <= xattr->size; at += sizeof rule) {
        memcpy(&rule, (const char *)xattr->value + at, sizeof rule);
        /* The number goes in as a name, since libarchive's numbers have only 31 bits. */
        char number[16];
        snprintf(number, sizeof number, "%u", get32(rule.id));
        bool named = get16(rule.tag) == ACL_USER || get16(rule.tag) == ACL_GROUP;
        for (size_t i = 0; i < COUNT_OF(acl_tags); i++)
            if (acl_tags[i].ours == get16(rule.tag) &&
                archive_entry_acl_add_entry(header, type, get16(rule.permissions) & 7,
                                            acl_tags[i].theirs, -1,
                                            named ? number : NULL) != ARCHIVE_OK)
                return -ENOMEM;
    }
    return 0;
}

mode_t convert_mode_without_acl(const struct entry *entry)
{
    struct xattr xattr;
    struct acl_rule rule;
    for (size_t next = 0; xattrs_next(&entry->xattrs, &next, &xattr);) {
        if (strcmp(xattr.name, XATTR_ACCESS_ACL) != 0)
            continue;
        for (size_t at = sizeof(le32); at + sizeof rule <= xattr.size; at += sizeof rule) {
            memcpy(&rule, (const char *)xattr.value + at, sizeof rule);
            if (get16(rule.tag) == ACL_GROUP_OBJ)
                return entry->mode & (~(mode_t)S_IRWXG | (mode_t)get16(rule.permissions) << 3);
        }
    }
    return entry->mode;
}

int convert_xattrs_to(struct archive_entry *header, const xattr_list *xattrs)
{
    struct xattr xattr;
    for (size_t at = 0; xattrs_next(xattrs, &at, &xattr);) {
        archive_entry_xattr_add_entry(header, xattr.name, xattr.value, xattr.size);
        for (size_t i = 0; i < COUNT_OF(acl_kinds); i++)
            if (strcmp(xattr.name, acl_kinds[i].name) == 0)
                TRY(acl_to(header, acl_kinds[i].type, &xattr));
    }
    return 0;
}
