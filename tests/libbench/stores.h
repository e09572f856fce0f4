/* The ways to keep many files that the benchmark compares. Any failure ends the program. */
#pragma once

#include <stddef.h>

struct bench_store {
    const char *name;
    /* Both return a state for the calls below. `place` is a path that the store may use. */
    void *(*create)(const char *place);
    void *(*open)(const char *place);
    void (*put)(void *state, const char *path, const void *data, size_t size);
    /* Copies the file into `buffer`, and returns its size. */
    size_t (*get)(void *state, const char *path, void *buffer, size_t capacity);
    /* What was put is durable when this returns. */
    void (*close)(void *state);
};

extern const struct bench_store stores_btreefs, stores_host, stores_lmdb;

/* Ends the program with the library's message unless `err` is 0. */
void stores_check(int err);
