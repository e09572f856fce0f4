/* Writes names, which are arbitrary bytes, so that they stay text. The locale plays no part. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

/* For a terminal: printable UTF-8 as it is, a backslash doubled, any other byte as \xNN. */
void quote_text(FILE *out, const char *name, size_t length);

/* As a JSON string, quotes included. A byte that is not UTF-8 becomes \udcNN. */
void quote_json(FILE *out, const char *name, size_t length);

/* For the inside of a Graphviz record label, which then shows what quote_text prints. */
void quote_dot(FILE *out, const char *name, size_t length);

bool quote_is_utf8(const char *name, size_t length);

/* True if the name is UTF-8 without control characters. */
bool quote_is_printable(const char *name, size_t length);
