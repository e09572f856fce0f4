#include "tests/crash/onlookers.h"

#include "tests/support/must.h"
#include "tests/support/random.h"
#include "tests/support/state.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#define MOST_AT_ONCE 3U

static void share(struct onlookers *onlookers, struct memdev *disk)
{
    char path[64];
    if (!onlookers->locks)
        onlookers->locks = memfd_create("locks", MFD_CLOEXEC);
    snprintf(path, sizeof path, "/proc/self/fd/%d", onlookers->locks);
    memdev_share(disk, open(path, O_RDWR | O_CLOEXEC));
}

void onlookers_attend(struct onlookers *onlookers, struct memdev *image)
{
    share(onlookers, image);
    onlookers->image = image;
}

static int read_image(void *onlookers, const struct call *call)
{
    return call_forward(&((struct onlookers *)onlookers)->image->device, call);
}

/* With no cache to speak of, so that every read shows what the image holds now. */
static void come(struct onlookers *onlookers, struct onlooker *onlooker)
{
    struct memdev *image = onlookers->image;
    share(onlookers, onlookers->image = onlooker->opened);
    tap_init(&onlooker->tap, &onlooker->opened->device, read_image, onlookers);
    MUST(volume_open(&onlooker->tap.device, STORE_READ, 1, &onlooker->volume, &(struct error){""}));
    onlookers->image = image;
}

static void go(struct onlooker *onlooker)
{
    volume_abandon(onlooker->volume);
    onlooker->volume = NULL;
    memdev_share(onlooker->opened, -1);
}

/* 0 if it cannot read everything. */
static uint64_t look(const struct onlooker *onlooker)
{
    struct state state = {0};
    const uint64_t digest = state_read(onlooker->volume, &state) == 0 ? state_digest(&state) : 0;
    state_free(&state);
    return digest;
}

void onlookers_change(struct onlookers *onlookers, size_t event, uint64_t *random)
{
    uint64_t place = random_below(random, MOST_AT_ONCE);
    for (size_t i = 0; i < onlookers->all.count; i++) {
        struct onlooker *onlooker = onlookers->all.items[i];
        if (onlooker->volume && place-- == 0) {
            onlooker->to = event;
            go(onlooker);
            return;
        }
    }
    struct onlooker *onlooker = malloc(sizeof *onlooker);
    REQUIRE(onlooker);
    *onlooker = (struct onlooker){memdev_copy(onlookers->image), .from = event, .to = SIZE_MAX};
    MUST(ARRAY_PUSH(&onlookers->all, onlooker));
    come(onlookers, onlooker);
    REQUIRE((onlooker->digest = look(onlooker)) != 0);
}

size_t onlookers_recall(struct onlookers *onlookers, size_t event)
{
    size_t count = 0;
    for (size_t i = 0; i < onlookers->all.count; i++) {
        struct onlooker *onlooker = onlookers->all.items[i];
        const bool is_there = onlooker->from <= event && event < onlooker->to;
        if (is_there && !onlooker->volume)
            come(onlookers, onlooker);
        else if (!is_there && onlooker->volume)
            go(onlooker);
        count += is_there;
    }
    return count;
}

bool onlookers_see_what_they_opened(struct onlookers *onlookers)
{
    for (size_t i = 0; i < onlookers->all.count; i++) {
        const struct onlooker *onlooker = onlookers->all.items[i];
        if (onlooker->volume && look(onlooker) != onlooker->digest)
            return false;
    }
    return true;
}

void onlookers_free(struct onlookers *onlookers)
{
    onlookers_recall(onlookers, SIZE_MAX);
    for (size_t i = 0; i < onlookers->all.count; i++) {
        memdev_free(onlookers->all.items[i]->opened);
        free(onlookers->all.items[i]);
    }
    ARRAY_FREE(&onlookers->all);
    if (onlookers->locks)
        close(onlookers->locks);
}
