#include "base/process.h"

#include <ctype.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static struct process_text path_of(pid_t pid, const char *name)
{
    struct process_text path;
    if (pid)
        snprintf(path.text, sizeof path.text, "/proc/%d/%s", pid, name);
    else
        snprintf(path.text, sizeof path.text, "/proc/self/%s", name);
    return path;
}

FILE *process_open(pid_t pid, const char *name)
{
    return fopen(path_of(pid, name).text, "re");
}

DIR *process_open_directory(pid_t pid, const char *name)
{
    return opendir(path_of(pid, name).text);
}

int process_next_entry(DIR *directory)
{
    if (!directory)
        return -1;
    for (const struct dirent *entry; (entry = readdir(directory));)
        if (isdigit((unsigned char)entry->d_name[0]))
            return (int)strtol(entry->d_name, NULL, 10);
    closedir(directory);
    return -1;
}

long process_number(pid_t pid, const char *name, const char *key)
{
    FILE *file = process_open(pid, name);
    if (!file)
        return -1;
    long number = -1;
    for (char line[256]; number < 0 && fgets(line, sizeof line, file);)
        if (strncmp(line, key, strlen(key)) == 0)
            number = strtol(line + strlen(key), NULL, 10);
    fclose(file);
    return number;
}

bool process_has_open(pid_t pid, const char *path, bool to_write)
{
    bool found = false;
    DIR *descriptors = process_open_directory(pid, "fd");
    for (int fd; (fd = process_next_entry(descriptors)) >= 0;) {
        char name[32], target[PATH_MAX] = "";
        snprintf(name, sizeof name, "fd/%d", fd);
        struct stat link; /* whose mode shows how the file was opened */
        found |=
            readlink(path_of(pid, name).text, target, sizeof target - 1) > 0 &&
            strcmp(target, path) == 0 &&
            (!to_write || (lstat(path_of(pid, name).text, &link) == 0 && (link.st_mode & S_IWUSR)));
    }
    return found;
}

struct process_text process_command(pid_t pid)
{
    struct process_text command = {""};
    char words[PATH_MAX] = "";
    FILE *file = process_open(pid, "cmdline");
    if (!file)
        return command;
    const size_t size = fread(words, 1, sizeof words - 1, file);
    fclose(file);
    const char *program = basename(words);
    for (size_t i = 0; i + 1 < size; i++)
        if (!words[i])
            words[i] = ' ';
    memcpy(command.text, program, strnlen(program, sizeof command.text - 1));
    return command;
}
