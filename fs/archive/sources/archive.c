#include "archive/sources/archive.h"

#include "archive/sources/disc.h"
#include "archive/sources/general.h"
#include "archive/sources/joliet.h"
#include "archive/sources/zip.h"
#include "archive/sources/zip_index.h"

#include <stdlib.h>

static int read_disc(struct unpack *unpack)
{
    struct disc disc;
    TRY(disc_examine(unpack, &disc));
    TRY(disc.tree == DISC_JOLIET ? joliet_read(unpack, &disc) : general_read(unpack, &disc));
    return disc_check_rest(unpack, &disc);
}

static int read_by_kind(struct unpack *unpack)
{
    struct input *input = &unpack->input;
    if (zip_starts(input))
        return zip_read(unpack);
    /* The first 32 KiB of a disc are free for any use, so this is not quite its start. */
    if (disc_starts(input) && !input_has(input, 257, "ustar"))
        return read_disc(unpack);
    if (input_is_program(input) || input_has(input, 0, "#!"))
        TRY(input_make_seekable(input));
    if (input_is_program(input) && zip_index_ends_input(input))
        return zip_read(unpack);
    int result = general_read(unpack, NULL);
    /* Anything may stand before a zip, but only what is no archive itself: that could end with a
     * member that is a zip. */
    return result == UNPACK_OTHER_KIND && input->is_seekable ? zip_read(unpack) : result;
}

int source_archive(struct job *job, const char *name, int fd,
                   const struct source_archive_options *options, struct sink *sink)
{
    struct unpack *unpack = calloc(1, sizeof *unpack);
    if (!unpack)
        return -ENOMEM;
    unpack->job = job;
    unpack->name = name;
    unpack->options = options;
    unpack->sink = sink;
    int result = input_open(&unpack->input, job, fd);
    if (result == 0)
        result = read_by_kind(unpack);
    if (result == UNPACK_OTHER_KIND)
        result = unpack_fail(unpack, -EILSEQ, NULL,
                             "not a directory or a known kind of archive, or truncated; to add one "
                             "file, use 'btreefsctl put IMAGE FILE PATH'");
    result = unpack_check(unpack, result, NULL);
    input_close(&unpack->input);
    free(unpack);
    return result;
}
