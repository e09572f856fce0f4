/*
 * The subcommands of btreefsctl, one in each file. Each gets the arguments from its own name on,
 * and returns the exit code.
 */
#pragma once

int command_run(int argc, char **argv);
int command_umount(int argc, char **argv);
int command_tree(int argc, char **argv);
int command_info(int argc, char **argv);
int command_ls(int argc, char **argv);
int command_cat(int argc, char **argv);
int command_put(int argc, char **argv);
int command_rm(int argc, char **argv);
int command_mkdir(int argc, char **argv);
int command_mv(int argc, char **argv);
int command_import(int argc, char **argv);
int command_export(int argc, char **argv);
int command_resize(int argc, char **argv);
int command_compact(int argc, char **argv);
int command_upgrade(int argc, char **argv);
int command_snapshot(int argc, char **argv);
int command_send(int argc, char **argv);
int command_receive(int argc, char **argv);
int command_branch(int argc, char **argv);
int command_rebase(int argc, char **argv);
int command_flatten(int argc, char **argv);

/* The whole program, when umount(8) runs it under the name of a helper. */
int command_umount_helper(int argc, char **argv);
