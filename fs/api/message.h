/* The message of a thread's last error. Each function returns the errno that the caller is to see,
 * and does nothing for 0. */
#pragma once

#include "base/error.h"

/* "subject: path: cause". `path` may be NULL. */
int message_set(const char *subject, const char *path, int err);
int message_set_hinted(const char *subject, const char *path, int err, const char *hint);

/* "subject: the error's text". */
int message_set_text(const char *subject, int err, const struct error *error);

/* Makes any bytes one line of printable UTF-8, cut short to fit. */
void message_quote(const char *text, char *line, size_t capacity);
