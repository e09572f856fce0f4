/*
 * The benchmark's workloads. Each job does the same system calls on any filesystem, checks what it
 * reads against what was written, and ends the program on the first error.
 *
 * A timed job prints one line: the operations done, the seconds they took, and the CPU seconds that
 * the daemon used meanwhile. A job that writes is timed until its changes are in the image.
 */
#ifndef BTREEFS_BENCH_WORKLOAD_H
#define BTREEFS_BENCH_WORKLOAD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

enum {
    NAME_SIZE = 24,
    SMALL_BYTES = 1500,
    BLOCK_BYTES = 4096,
    CHUNK_BYTES = 1 << 20,
};

struct job {
    const char *path;
    int dir;             /* path, opened */
    uint64_t count;      /* operations to do */
    uint64_t population; /* files, or chunks of the large file, that are there already */
    double limit;        /* seconds after which to stop early, or 0 */
    pid_t daemon;        /* or 0 */
    bool ordered_names;
    char **arguments; /* those after the job's name */
    double started, cpu_at_start;
};

/* main.c */
/* The job's argument at `index`, which must be there. */
const char *job_argument(const struct job *job, int index);
uint64_t job_number(const struct job *job, int index);

/* timer.c */
double timer_now(void);
void timer_start(struct job *job);
/* Whether to go on after `done` operations. */
bool timer_allows(const struct job *job, uint64_t done);
void timer_report(const struct job *job, uint64_t done);
/* Waits until every change under the job's directory is in the image. */
void timer_settle(const struct job *job);

/* pattern.c: names, orders and contents, the same in every run. */
void pattern_init(void);
uint64_t pattern_scramble(uint64_t value);
void pattern_name(const struct job *job, uint64_t index, char name[NAME_SIZE]);
/* `count` different numbers below `range`, in random order; the caller frees them. */
uint32_t *pattern_order(uint64_t count, uint64_t range, uint64_t seed);
/* CHUNK_BYTES incompressible bytes that depend on `key`. */
const unsigned char *pattern_content(uint64_t key);

/* names.c: empty files in one directory. */
void names_create(const struct job *job, uint64_t index);
void job_create(struct job *job);
void job_stat(struct job *job);
void job_missing(struct job *job);
void job_round_trip(struct job *job);
void job_list(struct job *job);
void job_first_entry(struct job *job);
void job_unlink(struct job *job);

/* small.c: files of 1,500 bytes in one directory. */
void job_write_small(struct job *job);
void job_fsync_small(struct job *job);
void job_read_small(struct job *job);

/* large.c: one large file. */
int large_open(const struct job *job, int flags);
/* Reads a block that has not been overwritten, and checks it. */
void large_read_block(int fd, uint64_t block);
void job_write(struct job *job);
void job_write_direct(struct job *job);
void job_write_extents(struct job *job);
void job_read(struct job *job);
void job_random_read(struct job *job);
void job_random_write(struct job *job);
void job_check_overwrites(struct job *job);
void job_overwrite_from(struct job *job);

/* latency.c */
void job_time_creates(struct job *job);
void job_probe(struct job *job);

/* full.c: an image with no room left. */
void job_scatter(struct job *job);
void job_scatter_mixed(struct job *job);
void job_fill(struct job *job);

/* text.c: files that compress. */
void job_write_text(struct job *job);
void job_append_text(struct job *job);

/* commits.c: waiting for commits. */
void job_fsync_together(struct job *job);
void job_last_commit(struct job *job);
void job_await_commit(struct job *job);
void job_await_rest(struct job *job);

/* tree.c: source trees, as tar streams and as directories. */
void job_sample_tar(struct job *job);
void job_empty_tar(struct job *job);
void job_multiply_tar(struct job *job);
void job_digest_shuffled(struct job *job);
void job_digest_tar(struct job *job);
void job_digest_tree(struct job *job);

/* process.c: other programs. */
void job_command(struct job *job);
void job_await_mount(struct job *job);

#endif
