#include "ctl/batch.h"

#include "ctl/ctl.h"
#include "transfer/console.h"

static volatile sig_atomic_t caught_signal;

static void remember_signal(int number)
{
    caught_signal = number;
}

/* Dying would do the files no harm, but would leave the image longer than it was. */
const volatile sig_atomic_t *batch_catch_signals(void)
{
    static const int fatal[] = {SIGINT, SIGTERM, SIGHUP};
    for (size_t i = 0; i < COUNT_OF(fatal); i++) {
        /* Without SA_RESTART, so that a read from a silent pipe returns. */
        struct sigaction old,
            action = {.sa_handler = remember_signal, .sa_flags = (int)SA_RESETHAND};
        if (sigaction(fatal[i], NULL, &old) == 0 && old.sa_handler != SIG_IGN)
            sigaction(fatal[i], &action, NULL);
    }
    return &caught_signal;
}

void batch_take_operands(struct batch *batch, int argc, char **argv)
{
    batch->image = argv[optind];
    batch->operands = argv + optind + 1;
    batch->count = argc - optind - 1;
}

void batch_add_hint(const struct edit *edit, const char *hint)
{
    error_format(edit->job->error, "%s; %s", edit->job->error->text, hint);
}

int batch_run(const struct batch *batch, enum store_mode mode, int quiet)
{
    struct error error;
    struct job job = {.progress.phase = batch->phase, .error = &error};
    struct edit edit = {.job = &job, .flags = batch->flags, .umask = umask(0)};
    umask(edit.umask);
    TRY(ctl_open(batch->image, mode, &edit.volume));
    struct console console = {.cancel = batch_catch_signals()};
    job.observer = console_observer(&console);
    int err = batch->change(&edit, batch);
    console_finish(&console);
    if (err || caught_signal)
        volume_abandon(edit.volume);
    else if ((err = volume_close(edit.volume)) != 0)
        job.stopped = false;
    if (caught_signal)
        raise(caught_signal);
    if (err != quiet)
        ctl_status(batch->image, err, job.stopped ? &error : NULL);
    return err;
}
