#include "base/error.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char *error_text(int code)
{
    if (code == ERR_CHECKSUM)
        return "the image is damaged (wrong checksum); run btreefsck";
    if (code == ERR_STRUCTURE)
        return "the image is damaged (invalid structure); run btreefsck";
    if (code == ERR_TRUNCATED)
        return "the image is truncated; run btreefsck";
    if (code == ERR_IMAGE_GONE)
        return "the image file was deleted, replaced or moved to another filesystem while in use";
    return strerror(-code);
}

void error_format(struct error *error, const char *format, ...)
{
    char *text;
    va_list args;
    va_start(args, format);
    int length = vasprintf(&text, format, args);
    va_end(args);
    if (length < 0) {
        snprintf(error->text, sizeof error->text, "%s", strerror(ENOMEM));
        return;
    }
    /* The cause comes last, so a very long path loses its middle rather than the message's end. */
    const int half = (int)sizeof error->text / 2 - 4;
    if ((size_t)length < sizeof error->text)
        memcpy(error->text, text, (size_t)length + 1);
    else
        snprintf(error->text, sizeof error->text, "%.*s...%.*s", half, text, half,
                 text + length - half);
    free(text);
}
