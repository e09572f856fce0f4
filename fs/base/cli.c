#include "base/cli.h"

#include "base/cleanup.h"
#include "base/error.h"
#include "base/report.h"
#include "base/size.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

/* Whole chunks of file data are kept on the stack, several deep. */
#define STACK_BYTES (2 * MIB)

static void secure_stacks(int failure)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_STACK, &limit) == 0 && limit.rlim_cur < STACK_BYTES) {
        limit.rlim_cur = STACK_BYTES;
        if (setrlimit(RLIMIT_STACK, &limit) != 0) {
            report_error("the stack limit is too low; raise it with 'ulimit -s %ju'",
                         (uintmax_t)(STACK_BYTES / KIB));
            exit(failure);
        }
    }
    /* The default for threads follows the limit that the program started with. */
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 2 * STACK_BYTES);
    pthread_setattr_default_np(&attributes);
    pthread_attr_destroy(&attributes);
}

static const char *volatile doomed;

static void remove_and_die(int number)
{
    if (doomed)
        unlink(doomed);
    signal(number, SIG_DFL);
    raise(number);
}

static void catch_unless_ignored(int number, void (*handler)(int))
{
    if (signal(number, handler) == SIG_IGN)
        signal(number, SIG_IGN);
}

static void remove_on_signal(const char *path)
{
    static const int fatal[] = {SIGINT, SIGTERM, SIGHUP};
    doomed = path;
    for (size_t i = 0; path && i < COUNT_OF(fatal); i++)
        catch_unless_ignored(fatal[i], remove_and_die);
}

/* Unlike SIG_IGN, this does not pass on to a command that the program runs. */
static void do_nothing(int number)
{
    (void)number;
}

void cli_start(const char *program, int failure)
{
    report_as(program);
    secure_stacks(failure);
    cleanup_watch(remove_on_signal);
    catch_unless_ignored(SIGXFSZ,
                         do_nothing); /* a limit on file sizes should only fail the write */
    /* If a standard descriptor were closed, an image could get its number, and messages with it. */
    int fd;
    while ((fd = open("/dev/null", O_RDONLY)) >= 0 && fd <= STDERR_FILENO)
        continue;
    if (fd >= 0)
        close(fd);
}

void cli_help(const struct cli *cli)
{
    fputs(cli->help, stdout);
    exit(cli_finish(EXIT_SUCCESS, EXIT_FAILURE));
}

int cli_next_option(const struct cli *cli, int argc, char **argv)
{
    char short_options[64];
    snprintf(short_options, sizeof short_options, ":hV%s", cli->short_options);
    int option = getopt_long(argc, argv, short_options, cli->options, NULL);
    if (option == CLI_HELP || (option == 'h' && !strchr(cli->short_options, 'h')))
        cli_help(cli);
    switch (option) {
    case 'V':
        printf("%s %s\n", cli->program, BTREEFS_VERSION);
        exit(cli_finish(EXIT_SUCCESS, EXIT_FAILURE));
    case ':':
        cli_usage_error(cli, "%s needs a value", argv[optind - 1]);
    case '?':
        if (optopt && strncmp(argv[optind - 1], "--", 2) != 0)
            cli_usage_error(cli, "unknown option -%c", optopt);
        cli_usage_error(cli, "unknown option %s", argv[optind - 1]);
    default:
        return option;
    }
}

void cli_usage_error(const struct cli *cli, const char *format, ...)
{
    char text[1024];
    va_list args;
    va_start(args, format);
    vsnprintf(text, sizeof text, format, args);
    va_end(args);
    report_error("%s; see '%s --help'", text, cli->program);
    exit(cli->usage_status);
}

int cli_finish(int status, int failure)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    report_error("cannot write the output: %s", error_text(last_error()));
    return failure;
}
