#include "api/watch.h"

#include "api/message.h"

int watch_begin(struct watch *watch, const char *subject, const struct btreefs_observer *observer,
                struct error *error)
{
    *watch =
        (struct watch){.subject = subject, .jobs_locale = newlocale(LC_ALL_MASK, "C", (locale_t)0)};
    if (observer)
        watch->observer = *observer;
    watch->callers_locale = uselocale(watch->jobs_locale);
    return watch->jobs_locale ? RESERVED_CHECK(&watch->observer, error)
                              : error_from(error, -ENOMEM);
}

static bool advance(void *context, const struct observer_progress *progress)
{
    struct watch *watch = context;
    if (watch->observer.progress && !watch->cancelled) {
        const struct btreefs_progress shown = {progress->phase, progress->files, progress->bytes,
                                               progress->total_bytes};
        locale_t locale = uselocale(watch->callers_locale);
        watch->cancelled = watch->observer.progress(watch->observer.context, &shown) != 0;
        uselocale(locale);
    }
    return !watch->cancelled;
}

static void notice(void *context, const char *text)
{
    const struct watch *watch = context;
    if (!watch->observer.notice)
        return;
    struct error whole;
    char line[4 * sizeof whole];
    error_format(&whole, "%s: %s", watch->subject, text);
    message_quote(whole.text, line, sizeof line);
    locale_t locale = uselocale(watch->callers_locale);
    watch->observer.notice(watch->observer.context, &(struct btreefs_notice){line, text});
    uselocale(locale);
}

struct observer watch_observer(struct watch *watch)
{
    return (struct observer){advance, notice, watch};
}

int watch_end(struct watch *watch, int err, struct error *error)
{
    uselocale(watch->callers_locale);
    if (watch->jobs_locale)
        freelocale(watch->jobs_locale);
    if (err && watch->cancelled)
        err = ERROR_SET(error, -ECANCELED, "cancelled");
    return message_set_text(watch->subject, err, error);
}
