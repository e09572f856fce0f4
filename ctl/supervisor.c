#include "ctl/supervisor.h"

#include "base/clock.h"
#include "base/error.h"
#include "base/process.h"
#include "base/report.h"

#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

/* From btreefsctl to the supervisor. Its value is a signal that btreefsctl got. */
#define RELAY_SIGNAL SIGRTMAX

/* How far apart the processes of a job may get one signal that is sent to all of them. */
#define SPREAD_NS (NS_PER_SECOND / 4)

/* How long what a command leaves behind, such as a pipe to tee, may take to end by itself. */
#define LINGER_NS (2 * NS_PER_SECOND)

struct job_state {
    pid_t parent;
    pid_t command; /* 0 once it has ended */
    int status;    /* its wait status */
    bool ending;   /* by a signal, so that its descendants may still be saving their work */
    bool told;     /* that they are waited for */
    int passed_on; /* the last signal that only the command got */
    uint64_t ended_ns, received_ns[NSIG];
};

void supervisor_block_signals(struct supervisor *supervisor)
{
    static const int left_alone[] = {SIGSEGV, SIGBUS,  SIGILL,  SIGFPE,  SIGABRT, SIGTRAP,
                                     SIGSYS,  SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT, SIGWINCH};
    signal(SIGCHLD, SIG_DFL); /* or no exit code would come back */
    sigfillset(&supervisor->blocked);
    for (size_t i = 0; i < COUNT_OF(left_alone); i++)
        sigdelset(&supervisor->blocked, left_alone[i]);
    sigprocmask(SIG_BLOCK, &supervisor->blocked, &supervisor->original_mask);
}

static int exit_code(int status)
{
    return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

/* As SIGHUP is under nohup. Being blocked, it would be queued all the same. */
static bool is_ignored(int number)
{
    struct sigaction action;
    return sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN;
}

static bool ends_jobs(int number)
{
    return (number == SIGTERM || number == SIGINT || number == SIGHUP || number == SIGQUIT) &&
           !is_ignored(number);
}

/* ---- In the supervisor ---- */

static void signal_children(int number)
{
    DIR *all = opendir("/proc");
    for (pid_t pid; (pid = process_next_entry(all)) >= 0;)
        if (process_number(pid, "status", "PPid:") == getpid())
            kill(pid, number);
}

/* The mount is going away, and what the job wrote then would land in the directory beneath it. */
static _Noreturn void kill_job(void)
{
    do
        signal_children(SIGKILL);
    while (wait(NULL) > 0);
    _exit(SUPERVISOR_FAILED);
}

static bool was_sent_to_all(struct job_state *job, int number)
{
    if (job->command && getpgid(job->command) != getpgrp())
        return false; /* it may have been sent to the group that the command has left */
    if (job->received_ns[number] && clock_ns() - job->received_ns[number] < SPREAD_NS)
        return true;
    sigset_t awaited;
    sigemptyset(&awaited);
    sigaddset(&awaited, number);
    if (sigtimedwait(&awaited, NULL, &(struct timespec){.tv_nsec = SPREAD_NS}) != number)
        return false;
    job->received_ns[number] = clock_ns();
    return true;
}

static void pass_on(struct job_state *job, int number)
{
    if (was_sent_to_all(job, number))
        return;
    job->passed_on = number;
    if (job->command)
        kill(job->command, number);
    else
        signal_children(number);
}

/* Returns true if any process of the job is left. */
static bool reap(struct job_state *job)
{
    int status;
    pid_t pid;
    while ((pid = waitpid(-1, &status, WNOHANG)) > 0) {
        if (pid != job->command)
            continue;
        job->command = 0;
        job->status = status;
        job->ended_ns = clock_ns();
        const int number = exit_code(status) - 128;
        job->ending |= ends_jobs(number) || number == SIGUSR1 || number == SIGUSR2 ||
                       number == SIGXCPU ||
                       (number > 0 && number < NSIG && job->received_ns[number]);
        if (WIFSIGNALED(status) && number == job->passed_on) {
            job->ending = true;
            signal_children(number); /* it has died without telling them */
        }
    }
    return pid == 0;
}

/* Returns false if the user does not want to wait any longer. */
static bool take_signal(struct job_state *job, const sigset_t *blocked)
{
    siginfo_t info;
    int number = job->command || job->ending
                     ? sigwaitinfo(blocked, &info)
                     : sigtimedwait(blocked, &info, &(struct timespec){.tv_nsec = SPREAD_NS});
    if (getppid() != job->parent)
        kill_job();
    const bool relayed = number == RELAY_SIGNAL && info.si_pid == job->parent;
    if (relayed)
        number = info.si_value.sival_int;
    if (number <= 0 || number == SIGCHLD)
        return true;
    const bool repeated = clock_ns() - job->received_ns[number] < SPREAD_NS;
    job->ending |= ends_jobs(number);
    if (relayed)
        pass_on(job, number);
    else
        job->received_ns[number] = clock_ns();
    return !(job->told && number == SIGINT && info.si_code == SI_KERNEL && !repeated);
}

static int await_job(struct job_state *job, const sigset_t *blocked)
{
    bool others = reap(job);
    while (job->command || (others && (job->ending || clock_ns() - job->ended_ns < LINGER_NS))) {
        if (!job->command && job->ending && !job->told && isatty(STDERR_FILENO)) {
            report_error("waiting for the job's other processes; Ctrl-C unmounts without them");
            job->told = true;
        }
        if (!take_signal(job, blocked))
            break;
        others = reap(job);
    }
    if (others)
        report_error("the command has left processes running; they lose the mount now");
    return exit_code(job->status);
}

static _Noreturn void exec_command(const struct supervisor *supervisor)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL, 0, 0, 0);
    sigprocmask(SIG_SETMASK, &supervisor->original_mask, NULL);
    execvp(supervisor->command[0], supervisor->command);
    const int err = last_error();
    report_error("%s: %s", supervisor->command[0], error_text(err));
    _exit(err == -ENOENT ? SUPERVISOR_NOT_FOUND : SUPERVISOR_CANNOT_EXECUTE);
}

/* A signal to every process that is called btreefsctl must not look like one to the whole job. */
static void change_name(char **command)
{
    static const char name[] = "btreefs-job";
    while (command[1])
        command++;
    const size_t size = (size_t)(strchr(command[0], 0) - program_invocation_name);
    strncpy(program_invocation_name, name, size);
    prctl(PR_SET_NAME, name, 0, 0, 0);
}

static int supervise(const struct supervisor *supervisor, pid_t parent)
{
    struct job_state job = {.parent = parent};
    prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
    prctl(PR_SET_PDEATHSIG, SIGCHLD, 0, 0, 0);
    if (getppid() != parent)
        return SUPERVISOR_FAILED;
    if ((job.command = fork()) == 0)
        exec_command(supervisor);
    if (job.command < 0) {
        report_error("cannot start the command: %s", error_text(last_error()));
        return SUPERVISOR_FAILED;
    }
    change_name(supervisor->command);
    return await_job(&job, &supervisor->blocked);
}

/* ---- In btreefsctl ---- */

int supervisor_run(const struct supervisor *supervisor)
{
    sigset_t pending;
    sigpending(&pending);
    for (int number = 1; number < NSIG; number++)
        if (ends_jobs(number) && sigismember(&pending, number))
            return 128 + number;

    const pid_t self = getpid(), child = fork();
    if (child == 0)
        _exit(supervise(supervisor, self));
    int status;
    pid_t ended = child < 0 ? child : 0;
    while (ended == 0 && (ended = waitpid(child, &status, WNOHANG)) == 0) {
        const int number = sigwaitinfo(&supervisor->blocked, NULL);
        if (number > 0 && number != SIGCHLD && number != SIGPIPE)
            sigqueue(child, RELAY_SIGNAL, (union sigval){.sival_int = number});
    }
    if (ended > 0)
        return exit_code(status);
    report_error("cannot start the command: %s", error_text(last_error()));
    return SUPERVISOR_FAILED;
}
