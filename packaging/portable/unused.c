/*
 * What the libraries refer to for features that btreefs does not use: libfuse's modules, and
 * libxml2's network access and encodings. It reads only the UTF-8 table of contents of a xar.
 */
#include "packaging/portable/wrap.h"

#include <dlfcn.h>
#include <netdb.h>
#include <stddef.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"
/* NOLINTBEGIN(misc-unused-parameters) */

WRAP(dlopen);
WRAP(getaddrinfo);
WRAP(gethostbyname);

void *__wrap_dlopen(const char *file, int mode)
{
    return NULL;
}

int __wrap_getaddrinfo(const char *host, const char *service, const struct addrinfo *hints,
                       struct addrinfo **result)
{
    return EAI_FAIL;
}

struct hostent *__wrap_gethostbyname(const char *host)
{
    return NULL;
}

/* ICU would add 30 MB to each program. This is its ucnv_open, and so the only one to be called. */
void *portable_no_icu(const char *encoding, int *status);
void *portable_no_icu(const char *encoding, int *status)
{
    *status = 1; /* U_ILLEGAL_ARGUMENT_ERROR */
    return NULL;
}

/* NOLINTEND(misc-unused-parameters) */
