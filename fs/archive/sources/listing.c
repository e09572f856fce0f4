#include "archive/sources/listing.h"

#include "base/util.h"

int listing_add(struct listing *listing, size_t name, bool is_from_windows)
{
    TRY(charset_append(&listing->names, "", 1));
    if (is_from_windows)
        charset_turn_backslashes(listing->names.items + name);
    return ARRAY_PUSH(&listing->members, (struct listing_member){name, is_from_windows});
}

void listing_free(struct listing *listing)
{
    ARRAY_FREE(&listing->members);
    ARRAY_FREE(&listing->names);
}
