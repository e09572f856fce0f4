/* How a program tells its user of an error. Nothing in the library calls this. */
#pragma once

#include "base/util.h"

/* Names the program in what report_error() prints. */
void report_as(const char *program);

/* Sends later reports to syslog. */
void report_to_syslog(void);

/* Prints "program: message" as one line of text on stderr, whatever bytes the arguments hold. */
PRINTF_LIKE(1, 2) void report_error(const char *format, ...);

/* The same for text that has been quoted already, as the library's has. */
void report_quoted(const char *line);
