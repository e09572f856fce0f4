#include "ctl/ctl.h"

#include "base/same_file.h"
#include "ctl/batch.h"
#include "store/host.h"

#include <fcntl.h>
#include <unistd.h>

static const struct cli cli = {
    .program = "btreefsctl put",
    .help = "Usage: btreefsctl put [-p] IMAGE FILE... PATH\n"
            "Copy files into an image, as cp does: all of them or none.\n"
            "PATH is the new name, or a directory to put them in. A FILE of - is standard input.\n"
            "\n"
            "  -p, --parents  create the missing directories of PATH\n",
    .short_options = "p",
    .options = (const struct option[]){{"parents", no_argument, NULL, 'p'}, CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static int put_file(const struct edit *edit, const char *file, const char *path)
{
    const bool piped = strcmp(file, "-") == 0;
    const char *name = piped ? "standard input" : file;
    const int fd = piped ? dup(STDIN_FILENO) : open(file, O_RDONLY | O_NOCTTY | O_CLOEXEC);
    struct stat source, image;
    int err = fd < 0 || fstat(fd, &source) != 0 ||
                      fstat(host_fd(volume_store(edit->volume)->device), &image) != 0
                  ? last_error()
                  : 0;
    if (err)
        err = JOB_STOP(edit->job, err, "%s: %s", name, error_text(err));
    else if (S_ISDIR(source.st_mode))
        err = JOB_STOP(edit->job, -EISDIR, "%s: is a directory; use 'btreefsctl import'", name);
    else if (same_file_status(&source, &image))
        err = JOB_STOP(edit->job, -EINVAL, "cannot be put into itself");
    else if ((err = edit_put(edit, fd, name, path)) == -ENOENT && !edit->flags)
        batch_add_hint(edit, "-p creates missing directories");
    if (fd >= 0)
        close(fd);
    return err;
}

static int put_all(const struct edit *edit, const struct batch *batch)
{
    const char *path = batch->operands[batch->count - 1];
    const bool ends_in_slash = path[0] && path[strlen(path) - 1] == '/';
    const bool into =
        path[0] && (ends_in_slash || (batch->count > 2 && edit->flags & EDIT_PARENTS));
    for (int i = 0; i < batch->count - 1; i++)
        if (strcmp(batch->operands[i], "-") == 0 && (into || edit_is_directory(edit, path)))
            return JOB_STOP(edit->job, -EISDIR,
                            "%s: standard input has no name; give the path of a file", path);
    return batch_each_source(edit, batch, into, put_file);
}

int command_put(int argc, char **argv)
{
    struct batch batch = {.phase = "copying", .change = put_all};
    while (cli_next_option(&cli, argc, argv) != -1)
        batch.flags |= EDIT_PARENTS;
    ctl_expect_operands(&cli, argc, 3, argc, "IMAGE FILE... PATH");
    batch_take_operands(&batch, argc, argv);
    return batch_run(&batch, STORE_BATCH, 0) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
