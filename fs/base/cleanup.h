/* Lets a program remove a temporary file if a signal ends it. Without a hook, this does nothing. */
#pragma once

/* Call it before there are other threads. */
void cleanup_watch(void (*hook)(const char *path));

/* Names the file, in memory that stays valid; or NULL once it is gone. */
void cleanup_note(const char *path);
