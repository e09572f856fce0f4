#include "archive/sinks/pax.h"

#include "archive/convert.h"
#include "attr/xattr.h"
#include "compat/libarchive.h"

/* Most versions of libarchive read no more. */
#define MAX_HEADER_BYTES MIB

/* For times, owners and sizes; and for what surrounds an attribute's name and value. */
#define OTHER_RECORDS_BYTES KIB
#define FRAMING_BYTES 32U

#define REMEDY "; export it to a directory instead"

/* ACLs and the like come first, since they matter most. */
static bool is_for_kernel(const struct xattr *xattr)
{
    return strncmp(xattr->name, "system.", strlen("system.")) == 0 ||
           strncmp(xattr->name, "security.", strlen("security.")) == 0;
}

static size_t bytes_for(const struct xattr *xattr, bool doubled)
{
    const size_t record = FRAMING_BYTES + convert_escaped_length(xattr->name) + xattr->size;
    const size_t as_text = xattrs_is_acl(xattr) ? 5 * xattr->size : 0;
    return (doubled ? 2 * record + xattr->size / 3 : record) + as_text;
}

static const char *find_obstacle(const struct xattr *xattr, size_t bytes, size_t room)
{
    if (convert_escaped_length(xattr->name) > libarchive_max_xattr_name())
        return "its name is too long for tar";
    return bytes > room ? "tar holds 1 MiB of attributes for a file"
                        : convert_acl_flaw(xattr, false);
}

static size_t length_of(const char *text)
{
    return text ? strlen(text) : 0;
}

int pax_fit(struct job *job, struct entry *entry, bool doubled, xattr_list *kept)
{
    /* A sparse file's path is recorded twice. */
    size_t used = OTHER_RECORDS_BYTES + strlen(entry->path) * (entry->sparse ? 2 : 1) +
                  length_of(entry->link) + length_of(entry->target);
    if (used > MAX_HEADER_BYTES) {
        job_fault(job, entry->path, NULL, "the path is too long for tar" REMEDY);
        return SINK_LEFT_OUT;
    }
    kept->count = 0;
    for (int first = 1; first >= 0; first--) {
        struct xattr xattr;
        for (size_t at = 0; xattrs_next(&entry->xattrs, &at, &xattr);) {
            if (is_for_kernel(&xattr) != first)
                continue;
            const size_t bytes = bytes_for(&xattr, doubled);
            const char *obstacle = find_obstacle(&xattr, bytes, MAX_HEADER_BYTES - used);
            if (!obstacle) {
                used += bytes;
                TRY(xattrs_add(kept, xattr));
                continue;
            }
            if (strcmp(xattr.name, XATTR_ACCESS_ACL) == 0)
                entry->mode = convert_mode_without_acl(entry);
            struct error text;
            error_format(&text, "leaving out the attribute %s: %s" REMEDY, xattr.name, obstacle);
            job_fault(job, entry->path, NULL, text.text);
        }
    }
    entry->xattrs = *kept;
    return 0;
}
