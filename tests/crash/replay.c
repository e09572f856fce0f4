#include "tests/crash/replay.h"

#include "tests/support/judge.h"
#include "tests/support/must.h"
#include "tests/support/random.h"
#include "volume/volume.h"

#define SECTOR 512U
#define DRAWS_PER_CUT 14U

/* How the calls since the last flush fare. Each cut draws the first two, then the rest in turn. */
enum outcome {
    KEEP_ALL,
    KEEP_NONE,
    KEEP_ONE,
    DROP_ONE,
    KEEP_SOME,
    TEAR_SOME,
    KEEP_PREFIX, /* and tear the next */
    GARBLE_SOME, /* a write leaves noise in its range */
    OUTCOMES
};

struct cut {
    const struct recording *recording;
    struct memdev *flushed;
    size_t from, to; /* the events since */
    uint64_t random;
};

struct crash {
    struct memdev *image;
    uint64_t signature; /* of what was kept and made a difference */
};

static void keep_bytes(struct crash *crash, size_t event, uint64_t offset, const void *bytes,
                       size_t size)
{
    uint8_t old[SECTOR];
    memdev_peek(crash->image, offset, old, size);
    if (memcmp(old, bytes, size) != 0)
        crash->signature = random_mix(random_mix(crash->signature + event) + offset + 1);
    memdev_poke(crash->image, offset, bytes, size);
}

/* Keeps each sector of a write, or each quarter of a hole punch, with the given chance. */
static void keep_call(struct cut *cut, struct crash *crash, size_t event, unsigned percent,
                      bool garble)
{
    const struct call *call = &cut->recording->events.items[event].call;
    const uint64_t end = call->offset + call->size;
    const uint64_t grain = call->kind == CALL_WRITE ? SECTOR : round_up(call->size / 4, PAGE_BYTES);
    if (call->kind == CALL_RESERVE || call->kind == CALL_SHORTEN) {
        const uint64_t length = crash->image->device.length;
        if (call->kind == CALL_SHORTEN || end > length) {
            memdev_resize(crash->image, end);
            crash->signature = random_mix(crash->signature + end);
        }
        return;
    }
    for (uint64_t at = call->offset, stop; at < end; at = stop) {
        uint8_t noise[SECTOR];
        stop = min_u64(end, round_down(at, grain) + grain);
        if (!random_percent(&cut->random, percent))
            continue;
        if (call->kind == CALL_DISCARD) {
            MUST(call_forward(&crash->image->device,
                              &(struct call){CALL_DISCARD, at, stop - at, NULL}));
            crash->signature = random_mix(crash->signature + at);
        } else if (garble) {
            random_fill(at, 1, noise, sizeof noise);
            keep_bytes(crash, ~event, at, noise, stop - at);
        } else {
            keep_bytes(crash, event, at, (const uint8_t *)call->bytes + (at - call->offset),
                       stop - at);
        }
    }
}

static struct crash build(struct cut *cut, enum outcome outcome)
{
    struct crash crash = {memdev_copy(cut->flushed), 0};
    const size_t chosen = cut->from + random_below(&cut->random, cut->to - cut->from);
    const unsigned chance = 10 + (unsigned)random_below(&cut->random, 81);
    for (size_t i = cut->from; i < cut->to; i++) {
        const bool lucky = random_percent(&cut->random, chance);
        const bool whole[OUTCOMES] = {
            [KEEP_ALL] = true,    [KEEP_ONE] = i == chosen, [DROP_ONE] = i != chosen,
            [KEEP_SOME] = lucky,  [TEAR_SOME] = lucky,      [KEEP_PREFIX] = i < chosen,
            [GARBLE_SOME] = lucky};
        if (whole[outcome])
            keep_call(cut, &crash, i, 100, false);
        else if (outcome == KEEP_PREFIX ? i == chosen
                                        : (outcome == TEAR_SOME || outcome == GARBLE_SOME) &&
                                              random_percent(&cut->random, 70))
            keep_call(cut, &crash, i, 50, outcome == GARBLE_SOME);
    }
    return crash;
}

/* What a mount does: finishes deletions, and mends superblock copies. */
static const char *mount_and_unmount(struct memdev *image)
{
    struct volume *volume;
    struct error error;
    if (volume_open(&image->device, STORE_WRITE, MIB, &volume, &error) != 0)
        return "it cannot be opened for writing";
    return volume_close(volume) == 0 ? NULL : "it cannot be committed to";
}

static const char *work_on(struct cut *cut, struct memdev *image)
{
    struct workload_options options = cut->recording->work->options;
    options.seed = random_next(&cut->random);
    struct workload *work = workload_start(&image->device, &options);
    workload_run(work, 10);
    MUST(workload_step(work, (struct step){.kind = STEP_SYNC}));
    const char *problem = judge_image(work, image, work->durable, work->durable);
    workload_end(work);
    return problem;
}

static void judge(struct cut *cut, struct memdev *image, bool garbled, struct verdict *verdict)
{
    const struct event *flush = &cut->recording->events.items[cut->to];
    struct onlookers *onlookers = cut->recording->onlookers;
    const bool watched = onlookers && onlookers_recall(onlookers, cut->to) > 0;
    if (watched)
        onlookers_attend(onlookers, image);
    /* The checker rightly reports a superblock copy full of noise, until a mount has mended it. */
    const char *problem = garbled ? mount_and_unmount(image) : NULL;
    if (!problem)
        problem = judge_image(cut->recording->work, image, flush->first, flush->last);
    if (!problem && random_percent(&cut->random, watched ? 20 : 6)) {
        problem = work_on(cut, image);
        verdict->resumed++;
    }
    if (!problem && watched && !onlookers_see_what_they_opened(onlookers))
        problem = "a reader has lost its commit";
    verdict->watched += watched;
    verdict->images++;
    if (problem && verdict->bad++ == 0) {
        verdict->problem = problem;
        verdict->event = cut->to;
    }
}

static void cut_power(struct cut *cut, struct verdict *verdict)
{
    uint64_t seen[DRAWS_PER_CUT];
    for (unsigned draw = 0; draw < DRAWS_PER_CUT; draw++) {
        enum outcome outcome = draw < KEEP_ONE ? draw : KEEP_ONE + draw % (OUTCOMES - KEEP_ONE);
        struct crash crash = build(cut, outcome);
        seen[draw] = crash.signature;
        unsigned first = 0;
        while (seen[first] != crash.signature)
            first++;
        if (first == draw)
            judge(cut, crash.image, outcome == GARBLE_SOME, verdict);
        memdev_free(crash.image);
    }
}

struct verdict replay(const struct recording *recording)
{
    struct verdict verdict = {0};
    struct cut cut = {recording, memdev_copy(recording->start), 0, 0,
                      recording->work->options.seed};
    cut.flushed->host_bytes = UINT64_MAX;
    const struct event *events = recording->events.items;
    for (; cut.to < recording->events.count; cut.to++) {
        if (events[cut.to].call.kind != CALL_FLUSH)
            continue;
        cut_power(&cut, &verdict);
        for (size_t i = cut.from; i < cut.to; i++)
            if (!events[cut.to].lost || events[i].call.kind != CALL_WRITE)
                MUST(call_forward(&cut.flushed->device, &events[i].call));
        cut.from = cut.to + 1;
    }
    memdev_free(cut.flushed);
    return verdict;
}
