/* btreefsctl: everything about an image other than creating, serving and checking it. */
#include "ctl/ctl.h"

static const struct cli cli = {
    .program = "btreefsctl",
    .help = "Usage: btreefsctl COMMAND [ARGUMENTS]\n"
            "Inspect and manage btreefs images and mounts.\n"
            "\n"
            "  run IMAGE DIR -- COMMAND    mount an image for as long as a command runs\n"
            "  umount MOUNTPOINT|IMAGE     unmount, and wait until everything is on disk\n"
            "  info IMAGE|MOUNTPOINT       show label, UUID, space and counts\n"
            "  ls IMAGE [PATH]             list a directory\n"
            "  cat IMAGE PATH              write a file to standard output\n"
            "  put IMAGE FILE... PATH      copy files in\n"
            "  rm [-r] IMAGE PATH...       remove files or directories\n"
            "  mkdir [-p] IMAGE PATH...    create directories\n"
            "  mv IMAGE PATH... DEST       rename or move files and directories\n"
            "  import IMAGE SOURCE [PATH]  copy a directory or an archive in\n"
            "  export IMAGE DEST [PATH]    copy files out, to a directory or an archive\n"
            "  tree IMAGE PATH             show a directory's B-tree\n"
            "  resize IMAGE SIZE|none      change the size cap\n"
            "  compact IMAGE               shorten the file to about what it holds\n"
            "  upgrade IMAGE               turn a format 1 image into format 2\n"
            "  snapshot ACTION ...         create, list, delete, compare or roll back snapshots\n"
            "  send IMAGE NAME             write a snapshot, or what it changed, as a stream\n"
            "  receive IMAGE               apply such a stream\n"
            "  branch BASE NAME NEW        make a thin writable image that starts as a snapshot\n"
            "  rebase BRANCH BASE          tell a branch where its base is now\n"
            "  flatten BRANCH              make a branch stand alone\n"
            "\n"
            "  -h, --help                  show this help; after a command, that command's\n"
            "  -V, --version               show the version\n",
    .short_options = "",
    .options = (const struct option[]){CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

static const struct {
    const char *name;
    int (*run)(int argc, char **argv);
} commands[] = {
    {"run", command_run},         {"umount", command_umount},     {"info", command_info},
    {"ls", command_ls},           {"cat", command_cat},           {"import", command_import},
    {"export", command_export},   {"tree", command_tree},         {"resize", command_resize},
    {"compact", command_compact}, {"snapshot", command_snapshot}, {"put", command_put},
    {"rm", command_rm},           {"mkdir", command_mkdir},       {"mv", command_mv},
    {"send", command_send},       {"receive", command_receive},   {"branch", command_branch},
    {"rebase", command_rebase},   {"flatten", command_flatten},   {"upgrade", command_upgrade},
};

int main(int argc, char **argv)
{
    cli_start(cli.program, EXIT_FAILURE);
    if (strncmp(basename(argv[0]), "umount.", strlen("umount.")) == 0)
        return command_umount_helper(argc, argv);
    if (argc < 2)
        cli_usage_error(&cli, "no command given");
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (strcmp(argv[1], commands[i].name) == 0)
            return cli_finish(commands[i].run(argc - 1, argv + 1), EXIT_FAILURE);
    cli_next_option(&cli, 2, argv);
    cli_usage_error(&cli, "unknown command '%s'", argv[1]);
}
