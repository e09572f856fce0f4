#include "archive/sources/tar.h"

#include <stdlib.h>
#include <string.h>

#define BLOCK_BYTES 512U
#define NAME_BYTES 100U
#define TYPE_OFFSET 156U

/* With --label, each volume's ends in its number. */
static bool has_later_label(const struct input *input)
{
    static const char word[] = " Volume ";
    char label[NAME_BYTES + 1] = "", *end;
    memcpy(label, input->head.items, NAME_BYTES);
    const char *found = strstr(label, word);
    return found && strtoul(found + strlen(word), &end, 10) > 1 && !*end;
}

bool tar_is_later_volume(const struct input *input)
{
    static const char record[] = " GNU.volume.filename=";
    if (input->head.count < 2 * BLOCK_BYTES)
        return false;
    if (input_has(input, TYPE_OFFSET, "g"))
        return memmem(input->head.items + BLOCK_BYTES, BLOCK_BYTES, record, strlen(record)) != NULL;
    if (input_has(input, TYPE_OFFSET, "V"))
        return input_has(input, BLOCK_BYTES + TYPE_OFFSET, "M") && has_later_label(input);
    return input_has(input, TYPE_OFFSET, "M");
}

int tar_judge_ending(struct input *input, uint64_t start, uint64_t end, bool is_end,
                     enum tar_ending *ending)
{
    bool has_content, has_more, ends_in_content;
    TRY(input_finish(input, start, &has_content));
    TRY(input_finish(input, end - min_u64(end, BLOCK_BYTES), &ends_in_content));
    TRY(input_finish(input, end, &has_more));
    if (!has_content)
        *ending = input->size >= start + BLOCK_BYTES ? TAR_WHOLE : TAR_UNMARKED;
    else if (is_end && has_more && end >= start + BLOCK_BYTES)
        *ending = end == start + BLOCK_BYTES ? TAR_ZEROED : TAR_FOLLOWED;
    else /* a label or a global header can come last, but not one that needs an entry */
        *ending = is_end && !ends_in_content ? TAR_WHOLE : TAR_BROKEN;
    return 0;
}
