#include "mount/signals.h"

#include "base/util.h"

#include <signal.h>
#include <sys/signalfd.h>
#include <unistd.h>

static const int endings[] = {SIGTERM, SIGINT, SIGHUP, SIGQUIT, SIGPWR};

/* Crashes, job control, and what the daemon brings upon itself. */
static const int left_alone[] = {SIGSEGV, SIGBUS,  SIGILL,  SIGFPE,  SIGABRT,
                                 SIGTRAP, SIGSYS,  SIGTSTP, SIGTTIN, SIGTTOU,
                                 SIGCONT, SIGCHLD, SIGPIPE, SIGXFSZ, SIGWINCH};

int signals_watch(void)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    sigset_t watched;
    sigfillset(&watched);
    for (size_t i = 0; i < COUNT_OF(left_alone); i++)
        sigdelset(&watched, left_alone[i]);
    /* A signal that is blocked would arrive even though it is ignored. */
    struct sigaction action;
    for (int number = 1; number < NSIG; number++)
        if (sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN)
            sigdelset(&watched, number);
    sigprocmask(SIG_SETMASK, &watched, NULL);
    int watch = signalfd(-1, &watched, SFD_CLOEXEC | SFD_NONBLOCK);
    return watch < 0 ? last_error() : watch;
}

bool signals_take(int watch)
{
    struct signalfd_siginfo taken;
    if (read(watch, &taken, sizeof taken) != sizeof taken)
        return false;
    for (size_t i = 0; i < COUNT_OF(endings); i++)
        if ((int)taken.ssi_signo == endings[i])
            return true;
    return false;
}
