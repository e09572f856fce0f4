/* One character at a time. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define UTF8_MAX_BYTES 4

/* Returns the number of bytes taken, -EILSEQ if they are wrong, or -EINVAL if they end early. */
int utf8_decode(const char *bytes, size_t size, uint32_t *code);

/* Returns the number of bytes written, or -EILSEQ. */
int utf8_encode(uint32_t code, char *bytes);
