#include "base/cleanup.h"

static void (*watcher)(const char *path);

void cleanup_watch(void (*hook)(const char *path))
{
    watcher = hook;
}

void cleanup_note(const char *path)
{
    if (watcher)
        watcher(path);
}
