/* What /proc says about processes. A pid of 0 is the caller. Any process may be gone, or hidden. */
#pragma once

#include <dirent.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/types.h>

/* Opens a file or a directory under /proc/PID, or returns NULL. */
FILE *process_open(pid_t pid, const char *name);
DIR *process_open_directory(pid_t pid, const char *name);

/* Reads on to the next entry that is a number, as a pid or a descriptor is. At the end, returns -1
 * and closes `directory`, which may be NULL. */
int process_next_entry(DIR *directory);

/* The number after `key` in a file such as "status", or -1. */
long process_number(pid_t pid, const char *name, const char *key);

/* True if the process has a file open under this absolute path, and for writing if asked. */
bool process_has_open(pid_t pid, const char *path, bool to_write);

struct process_text {
    char text[200];
};

/* The start of the command line, with the program's directory left out; or "". */
struct process_text process_command(pid_t pid);
