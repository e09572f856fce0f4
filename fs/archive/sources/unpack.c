#include "archive/sources/unpack.h"

int unpack_fail(struct unpack *unpack, int err, const char *path, const char *cause)
{
    if (unpack->input.error.text[0])
        cause = unpack->input.error.text;
    if (!path)
        return JOB_STOP(unpack->job, err, "%s: %s", unpack->name, cause);
    return JOB_STOP(unpack->job, err, "%s: %s: %s", unpack->name, path, cause);
}

int unpack_check(struct unpack *unpack, int err, const char *path)
{
    if (err >= 0)
        return err;
    return unpack_fail(unpack, err, path,
                       err == -EILSEQ ? "the archive is truncated or damaged" : error_text(err));
}

int unpack_refuse_volume(struct unpack *unpack, const char *remedy)
{
    return JOB_STOP(unpack->job, -EINVAL,
                    "%s: is one volume of a set, which import cannot join; use '%s' first",
                    unpack->name, remedy);
}

int unpack_clean_path(struct unpack *unpack, char *path)
{
    if (entry_clean_path(path) == 0)
        return 0;
    return unpack_fail(unpack, -EINVAL, path, "a path with '..' could lead out of the destination");
}

int unpack_put(struct unpack *unpack, const struct entry *entry)
{
    unpack->entries++;
    unpack->file_bytes += entry->size;
    return unpack->sink->put(unpack->sink, entry);
}

int unpack_finish(struct unpack *unpack, uint64_t end)
{
    bool has_more;
    TRY(unpack_check(unpack, input_finish(&unpack->input, end, &has_more), NULL));
    if (has_more)
        job_note(unpack->job, unpack->name,
                 "ignoring what follows the end of the archive, at byte %ju",
                 (uintmax_t)min_u64(end, unpack->input.size));
    return 0;
}
