/* Runs a workload on a device that records every write, flush, hole punch and change of length. */
#pragma once

#include "tests/crash/onlookers.h"
#include "tests/support/workload.h"

struct event {
    struct call call;
    size_t first, last; /* the states in the history that a power cut just before it may leave */
    bool lost;          /* a flush that failed: what it should have saved never reaches the disk */
};

/* A fault to build into the commit protocol, to show that the tests would notice. */
enum sabotage {
    SABOTAGE_NONE,
    SABOTAGE_FIRST_FLUSH,  /* the one between the blocks and the superblock is left out */
    SABOTAGE_SECOND_FLUSH, /* the one after the superblock is left out */
};

struct scenario {
    struct workload_options workload;
    unsigned steps;
    uint64_t host_bytes; /* 0 for no limit */
    bool scattered;      /* the host has room only at the start of each group of the free map */
    bool overlap;        /* steps go on while another thread commits */
    bool kills;          /* some of those commits are cut short, and the image is opened again */
    bool readers;        /* see onlookers.h */
    enum sabotage sabotage;
    void (*prepare)(struct volume *volume); /* fills the image before the recording; may be NULL */
    void (*script)(struct workload *work);  /* takes the first steps; may be NULL */
};

struct recording {
    struct memdev *start;        /* the image before the first event */
    ARRAY(struct event) events;  /* the last is a flush */
    struct workload *work;       /* for its history */
    struct onlookers *onlookers; /* or NULL */
    uint64_t overlapped, kills;  /* steps made during a commit; commits cut short */
};

struct recording record(const struct scenario *scenario);
void recording_free(struct recording *recording);
