/*
 * No signal that can be caught and is not a crash ends the daemon without a commit. One that was
 * ignored when the daemon started stays ignored.
 */
#pragma once

#include <stdbool.h>

/* Blocks those signals, in all threads to come. Returns a descriptor that is readable while one is
 * waiting, or a negative errno. */
int signals_watch(void);

/* Takes the next one. Returns true if it ends the mount, and false if it only asks for a commit, as
 * a batch scheduler's warning does. */
bool signals_take(int watch);
