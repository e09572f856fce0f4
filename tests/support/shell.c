#include "tests/support/shell.h"

#include "compat/libc.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define TIME_LIMIT_SECONDS "240"

static char scratch[PATH_MAX], skip_file[PATH_MAX + 8];
static char command[16384];
static struct outcome outcome;

static void collect(int fd, char *text, size_t capacity)
{
    ssize_t size = pread(fd, text, capacity - 1, 0);
    size = size < 0 ? 0 : size;
    text[size > 0 && text[size - 1] == '\n' ? size - 1 : size] = 0;
    close(fd);
}

/* skip_test in functions.sh leaves its reason in a file, since an exit code could get lost. */
static void skip_if_asked(void)
{
    char reason[256];
    int fd = open(skip_file, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return;
    collect(fd, reason, sizeof reason);
    unlink(skip_file);
    skip_test(reason);
}

PRINTF_LIKE(1, 0) static void run(const char *format, va_list args)
{
    int length = vsnprintf(command, sizeof command, format, args);
    cr_assert(length >= 0 && (size_t)length < sizeof command, "the command is too long");
    int out = memfd_create("out", MFD_CLOEXEC), err = memfd_create("err", MFD_CLOEXEC);
    pid_t child = fork();
    cr_assert(out >= 0 && err >= 0 && child >= 0);
    if (child == 0) {
        dup2(open("/dev/null", O_RDONLY), STDIN_FILENO);
        dup2(out, STDOUT_FILENO);
        dup2(err, STDERR_FILENO);
        closefrom(STDERR_FILENO + 1);
        execlp("timeout", "timeout", "-k", "5", TIME_LIMIT_SECONDS, "bash", "-e", "-o", "pipefail",
               "-c", command, NULL);
        _exit(127);
    }
    int status;
    while (waitpid(child, &status, 0) != child)
        cr_assert_eq(errno, EINTR);
    outcome.status = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
    collect(out, outcome.out, sizeof outcome.out);
    collect(err, outcome.err, sizeof outcome.err);
    skip_if_asked();
}

#define RUN(format)                                                                                \
    do {                                                                                           \
        va_list args;                                                                              \
        va_start(args, format);                                                                    \
        run(format, args);                                                                         \
        va_end(args);                                                                              \
    } while (0)

static void assert_status(int status)
{
    cr_assert_eq(outcome.status, status, "%s\nexited with %d, not %d\n%.4000s\n%s", command,
                 outcome.status, status, outcome.out, outcome.err);
}

const struct outcome *sh_try(const char *format, ...)
{
    RUN(format);
    return &outcome;
}

const char *sh(const char *format, ...)
{
    RUN(format);
    assert_status(0);
    return outcome.out;
}

long long sh_number(const char *format, ...)
{
    RUN(format);
    assert_status(0);
    char *end;
    long long number = strtoll(outcome.out, &end, 10);
    cr_assert(end != outcome.out, "%s\nprinted '%s', not a number", command, outcome.out);
    return number;
}

void sh_refused(int status, const char *cause, const char *format, ...)
{
    RUN(format);
    assert_status(status);
    cr_assert(strstr(outcome.err, cause) && !strchr(outcome.err, '\n'),
              "%s\nshould print one line with '%s', not:\n%s", command, cause, outcome.err);
}

void scratch_enter(void)
{
    const char *bin = getenv("BTREEFS_BIN"), *base = getenv("TMPDIR"), *path = getenv("PATH");
    const char *source = getenv("BTREEFS_SOURCE");
    cr_assert(bin && source && path, "run the tests through make, which sets their environment");
    char search[2 * PATH_MAX], functions[PATH_MAX];
    snprintf(functions, sizeof functions, "%s/tests/support/functions.sh", source);
    snprintf(search, sizeof search, "%s:%s:/usr/sbin:/sbin", bin, path);
    snprintf(scratch, sizeof scratch, "%s/btreefs-test-XXXXXX", base ? base : "/tmp");
    cr_assert(mkdtemp(scratch) && chmod(scratch, 0755) == 0 && chdir(scratch) == 0);
    snprintf(skip_file, sizeof skip_file, "%s.skip", scratch);
    setenv("BTREEFS_SKIP_FILE", skip_file, 1);
    setenv("BTREEFS_IS_ROOT", skip_is_root() ? "yes" : "", 1);
    setenv("PATH", search, 1);
    setenv("BASH_ENV", functions, 1);
    setenv("LC_ALL", "C", 1);
    unsetenv("SOURCE_DATE_EPOCH"); /* package builds set it */
    umask(022);
}

void scratch_leave(void)
{
    if (!scratch[0] || chdir("/") != 0)
        return;
    sh_try(
        "findmnt -rno TARGET | { grep -F '%s/' || true; } | tac | while read -r point; do\n"
        "    point=$(printf %%b \"$point\"); umount -lf \"$point\" || fusermount3 -uz \"$point\"\n"
        "done\n"
        "is_root || chmod -R u+rwx '%s' || true\n"
        "rm -rf --one-file-system '%s'",
        scratch, scratch, scratch);
}
