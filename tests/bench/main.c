/* The workload program's command line. */
#include "workload.h"

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct {
    const char *name;
    void (*run)(struct job *job);
    bool opens_dir;
    const char *help;
} jobs[] = {
    {"create", job_create, true, "add COUNT empty files"},
    {"stat", job_stat, true, "stat COUNT of the files, in random order"},
    {"missing", job_missing, true, "look up COUNT names that fall between them"},
    {"round-trip", job_round_trip, true, "ask COUNT times for an attribute that DIR lacks"},
    {"list", job_list, true, "list the directory and stat each entry"},
    {"first-entry", job_first_entry, true, "list one entry"},
    {"unlink", job_unlink, true, "unlink COUNT of the files, in random order"},
    {"write-small", job_write_small, true, "add COUNT small files"},
    {"fsync", job_fsync_small, true, "the same, with an fsync of each"},
    {"read-small", job_read_small, true, "read COUNT of them, in random order"},
    {"write", job_write, true, "write a large file of COUNT MiB"},
    {"write-direct", job_write_direct, true, "the same, with O_DIRECT"},
    {"write-extents", job_write_extents, true, "write one of COUNT small extents"},
    {"read", job_read, true, "read COUNT MiB of it, in order"},
    {"random-read", job_random_read, true, "read COUNT of its blocks"},
    {"random-write", job_random_write, true, "overwrite COUNT of its blocks"},
    {"check-overwrites", job_check_overwrites, true, "check it after COUNT overwrites"},
    {"overwrite-from", job_overwrite_from, true,
     "SOURCE NAME: put COUNT blocks of one at random places in the other"},
    {"probe", job_probe, true, "time a read of it every COUNT microseconds, until SIGTERM"},
    {"time-creates", job_time_creates, true, "add COUNT empty files, and time each"},
    {"scatter", job_scatter, true, "fill the image with small files, and delete every second"},
    {"scatter-mixed", job_scatter_mixed, true, "the same with mixed sizes, and a random half"},
    {"fill", job_fill, true, "append COUNT bytes at a time to the large file, while they fit"},
    {"write-text", job_write_text, true, "BYTES: add COUNT files of text, without a sync"},
    {"append-text", job_append_text, true, "append COUNT lines to them in turn, without a sync"},
    {"fsync-together", job_fsync_together, true, "FLUSHED: write and fsync in COUNT processes"},
    {"last-commit", job_last_commit, false, "IMAGE: print the number of its last commit"},
    {"await-commit", job_await_commit, false, "IMAGE NUMBER: wait for a later one"},
    {"await-rest", job_await_rest, true, "IMAGE: sync until that makes no more commits"},
    {"sample-tar", job_sample_tar, false, "filter a tar stream to one directory in COUNT"},
    {"empty-tar", job_empty_tar, false, "print a tar stream of COUNT empty files"},
    {"multiply-tar", job_multiply_tar, false, "TAR: print COUNT copies of it, no two alike"},
    {"digest-tar", job_digest_tar, false, "print a tar stream's files, bytes and hash"},
    {"digest-tree", job_digest_tree, false, "print the same for DIR"},
    {"digest-shuffled", job_digest_shuffled, false,
     "LIST: the same, from its COUNT paths in random order"},
    {"command", job_command, false, "COMMAND...: time it as COUNT operations"},
    {"await-mount", job_await_mount, false, "print the time of day when DIR is mounted"},
};

static const size_t job_count = sizeof jobs / sizeof *jobs;

static _Noreturn void usage(void)
{
    fputs("Usage: workload [OPTIONS] JOB [ARGUMENTS...]\n"
          "  -d DIR      where to work\n"
          "  -n COUNT    operations to do\n"
          "  -e NUMBER   files, or MiB of the large file, that exist already\n"
          "  -t SECONDS  stop early after this long\n"
          "  -p PID      the daemon whose CPU time to report\n"
          "  -o          name files in ascending order, not at random\n\n",
          stderr);
    for (size_t i = 0; i < job_count; i++)
        fprintf(stderr, "  %-17s %s\n", jobs[i].name, jobs[i].help);
    exit(2);
}

static uint64_t number(const char *text)
{
    char *end;
    unsigned long long value = strtoull(text, &end, 10);
    if (end == text || *end || value > INT32_MAX)
        errx(2, "'%s' is not a whole number below 2^31", text);
    return value;
}

const char *job_argument(const struct job *job, int index)
{
    for (int i = 0; i <= index; i++)
        if (!job->arguments[i])
            usage();
    return job->arguments[index];
}

uint64_t job_number(const struct job *job, int index)
{
    return number(job_argument(job, index));
}

static void parse_options(int argc, char **argv, struct job *job)
{
    for (int option; (option = getopt(argc, argv, "+d:n:e:t:p:o")) != -1;) {
        switch (option) {
        case 'd':
            job->path = optarg;
            break;
        case 'n':
            job->count = number(optarg);
            break;
        case 'e':
            job->population = number(optarg);
            break;
        case 't':
            job->limit = (double)number(optarg);
            break;
        case 'p':
            job->daemon = (pid_t)number(optarg);
            break;
        case 'o':
            job->ordered_names = true;
            break;
        default:
            usage();
        }
    }
    if (optind == argc)
        usage();
    job->arguments = argv + optind + 1;
}

int main(int argc, char **argv)
{
    struct job job = {.path = ".", .dir = -1, .count = 1};
    parse_options(argc, argv, &job);
    for (size_t i = 0; i < job_count; i++) {
        if (strcmp(argv[optind], jobs[i].name) != 0)
            continue;
        if (jobs[i].opens_dir && (job.dir = open(job.path, O_RDONLY | O_DIRECTORY)) < 0)
            err(1, "%s", job.path);
        pattern_init();
        jobs[i].run(&job);
        return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    usage();
}
