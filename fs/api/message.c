#include "api/message.h"

#include "api/btreefs.h"
#include "base/quote.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

struct message {
    char text[4 * sizeof(struct error)]; /* quoting makes up to four bytes of one */
    struct error cause;
};

/* On the heap, since a library that is loaded late has little room for thread-local variables. */
static pthread_key_t key;
static bool has_key;

static void create_key(void)
{
    has_key = pthread_key_create(&key, free) == 0;
}

static struct message *own_message(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_key);
    struct message *message = has_key ? pthread_getspecific(key) : NULL;
    if (has_key && !message && (message = calloc(1, sizeof *message)) &&
        pthread_setspecific(key, message) != 0) {
        free(message);
        return NULL;
    }
    return message;
}

const char *btreefs_message(void)
{
    const struct message *message = own_message();
    return message ? message->text : "Cannot allocate memory";
}

const char *btreefs_cause(void)
{
    const struct message *message = own_message();
    return message ? message->cause.text : btreefs_message();
}

void message_quote(const char *text, char *line, size_t capacity)
{
    size_t length = strlen(text);
    if (length < capacity && quote_is_printable(text, length) && !strchr(text, '\\')) {
        memcpy(line, text, length + 1);
        return;
    }
    memset(line, 0, capacity);
    FILE *out = fmemopen(line, capacity - 1, "w");
    if (out) {
        quote_text(out, text, length);
        fclose(out);
    }
    for (length = strlen(line); !quote_is_utf8(line, length);)
        line[--length] = 0;
}

int message_set_text(const char *subject, int err, const struct error *error)
{
    struct message *message = err ? own_message() : NULL;
    if (message) {
        struct error whole;
        error_format(&whole, "%s: %s", subject, error->text);
        message_quote(whole.text, message->text, sizeof message->text);
        message->cause = *error;
    }
    return err == ERR_STRUCTURE || err == ERR_TRUNCATED ? ERR_CHECKSUM : err;
}

int message_set(const char *subject, const char *path, int err)
{
    return message_set_hinted(subject, path, err, "");
}

int message_set_hinted(const char *subject, const char *path, int err, const char *hint)
{
    if (!err)
        return 0;
    struct error error;
    error_format(&error, "%s%s%s%s", path ? path : "", path ? ": " : "", error_text(err), hint);
    const int result = message_set_text(subject, err, &error);
    struct message *message = own_message();
    if (message)
        error_format(&message->cause, "%s%s", error_text(err), hint);
    return result;
}
