#include "mount/loop.h"

#include "base/blocking.h"
#include "base/clock.h"
#include "base/thread.h"
#include "base/util.h"

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* Each request that waits has a thread. Only a few stay once they have nothing to do. */
#define MAX_WORKERS 1024U
#define MAX_IDLE_WORKERS 8U

#define PAGE (4 * KIB)
#define REQUEST_BYTES (MAX_TRANSFER + PAGE)

/* The kernel copies page by page, and does so faster if a write's data starts on one. */
#define REQUEST_START (PAGE - sizeof(struct fuse_in_header) - sizeof(struct fuse_write_in))

/* A read this large is worth waking another thread for. A lone client gains only by its read-ahead,
 * and with two cores or one the new thread would displace it. */
#define LARGE_READ_BYTES (64 * KIB)
#define ALONE_AFTER 16U /* requests in a row from one process */

#define WATCH_NS (4 * NS_PER_MS)
#define QUIET_WATCHES 25U /* after which the watchdog sleeps until there is a request */

#define POLLS_PER_YIELD 8U

/* The most waits to sleep through after polling has failed again and again. */
#define MAX_BACKOFF 1024U

struct worker {
    uint64_t turn; /* of the request that it serves */
    char *request, *reply;
};

static struct {
    struct fuse_session *session;
    int device, ended;
    uint64_t poll_ns;
    bool crowded;
    atomic_bool stopping;

    /* Odd while the leader serves a request. Whoever makes it even again decides who leads. */
    _Atomic uint64_t turn;

    /* The leader's own. */
    unsigned backoff, waits_to_skip;
    uint32_t client, streak;

    pthread_mutex_t lock;
    pthread_cond_t lead_free, worker_gone, wake_watchdog;
    bool led;
    unsigned idle, count;

    pthread_t watchdog;
    bool watched;
    atomic_bool watchdog_asleep;
} loop = {.lock = PTHREAD_MUTEX_INITIALIZER,
          .lead_free = PTHREAD_COND_INITIALIZER,
          .worker_gone = PTHREAD_COND_INITIALIZER};

static _Thread_local struct worker *self;

char *loop_reply_buffer(void)
{
    return self->reply;
}

const struct fuse_in_header *loop_request(void)
{
    return self ? (const struct fuse_in_header *)self->request : NULL;
}

static void end_loop(void)
{
    pthread_mutex_lock(&loop.lock);
    loop.stopping = true;
    pthread_cond_broadcast(&loop.lead_free);
    pthread_cond_signal(&loop.wake_watchdog);
    pthread_mutex_unlock(&loop.lock);
    eventfd_write(loop.ended, 1);
}

/* Returns the request's size, 0 if none is waiting, or -1 once there will be no more. */
static ssize_t try_receive(void)
{
    ssize_t size = loop.stopping ? -1 : read(loop.device, self->request, REQUEST_BYTES);
    /* ENOENT is a request that was interrupted before it could be read. */
    return size < 0 && !loop.stopping && (errno == EAGAIN || errno == EINTR || errno == ENOENT)
               ? 0
               : size;
}

/*
 * Polls for a request. Yielding gives the core to anything else that wants it, and then the time
 * runs out. Failures, whether from that or from a quiet client, make the next tries rarer.
 */
static ssize_t poll_briefly(void)
{
    if (loop.waits_to_skip > 0) {
        loop.waits_to_skip--;
        return 0;
    }
    const uint64_t deadline = clock_ns() + loop.poll_ns;
    for (unsigned polls = 0;; polls++) {
        if (polls % POLLS_PER_YIELD == 0)
            sched_yield();
        if (clock_ns() > deadline)
            break;
        ssize_t size = try_receive();
        if (size != 0) {
            loop.backoff -= loop.backoff > 0 ? loop.backoff / 4 + 1 : 0;
            return size;
        }
    }
    loop.waits_to_skip = loop.backoff;
    loop.backoff = (unsigned)min_u64(2 * loop.backoff + 1, MAX_BACKOFF);
    return 0;
}

static ssize_t receive(void)
{
    ssize_t size = try_receive();
    if (size == 0 && loop.poll_ns > 0)
        size = poll_briefly();
    while (size == 0) {
        struct pollfd sources[] = {{.fd = loop.device, .events = POLLIN},
                                   {.fd = loop.ended, .events = POLLIN}};
        poll(sources, COUNT_OF(sources), -1);
        size = try_receive();
    }
    return size;
}

static bool is_worth_a_thread(const struct fuse_in_header *request)
{
    if (request->pid != 0 && request->pid != loop.client) {
        loop.client = request->pid;
        loop.streak = 0;
    }
    loop.streak += loop.streak < ALONE_AFTER;
    return request->opcode == FUSE_READ &&
           ((const struct fuse_read_in *)(request + 1))->size >= LARGE_READ_BYTES &&
           !(loop.crowded && loop.streak == ALONE_AFTER);
}

/* Returns true for the one caller that ends this turn. */
static bool end_turn(uint64_t turn)
{
    return atomic_compare_exchange_strong(&loop.turn, &turn, turn + 1);
}

/* Returns true if this thread still leads. */
static bool serve(size_t size)
{
    const bool large = is_worth_a_thread(loop_request());
    self->turn = ++loop.turn;
    if (loop.watchdog_asleep) {
        pthread_mutex_lock(&loop.lock);
        pthread_cond_signal(&loop.wake_watchdog);
        pthread_mutex_unlock(&loop.lock);
    }
    if (large)
        loop_about_to_wait();
    libfuse_translate((struct fuse_in_header *)self->request);
    fuse_session_process_buf(loop.session, &(struct fuse_buf){.mem = self->request, .size = size});
    return end_turn(self->turn);
}

/* Returns false if this thread should end instead. */
static bool take_lead(void)
{
    pthread_mutex_lock(&loop.lock);
    const bool needed = loop.idle < MAX_IDLE_WORKERS;
    loop.idle++;
    while (needed && loop.led && !loop.stopping)
        pthread_cond_wait(&loop.lead_free, &loop.lock);
    loop.idle--;
    const bool leads = !loop.led && !loop.stopping;
    loop.led |= leads;
    pthread_mutex_unlock(&loop.lock);
    return leads;
}

/* The struct has the first page, whose end is the start of the request. */
static struct worker *new_worker(void)
{
    char *memory = aligned_alloc(PAGE, PAGE + REQUEST_BYTES + MAX_TRANSFER);
    struct worker *worker = (struct worker *)(void *)memory;
    if (worker)
        *worker = (struct worker){.request = memory + REQUEST_START,
                                  .reply = memory + PAGE + REQUEST_BYTES};
    return worker;
}

static void on_blocking(void *unused)
{
    (void)unused;
    loop_about_to_wait();
}

static void *work(void *worker)
{
    self = worker;
    blocking_watch(on_blocking, NULL);
    for (bool leading = false; leading || take_lead();) {
        ssize_t size = receive();
        if (size < 0)
            end_loop();
        leading = size >= 0 && serve((size_t)size);
    }
    free(worker);
    pthread_mutex_lock(&loop.lock);
    loop.count--;
    pthread_cond_signal(&loop.worker_gone);
    pthread_mutex_unlock(&loop.lock);
    return NULL;
}

/* This and the next need the lock. */
static int add_worker(void)
{
    struct worker *worker = new_worker();
    pthread_t thread;
    int err = worker ? thread_start(&thread, work, worker) : -ENOMEM;
    if (err) {
        free(worker);
        return err;
    }
    pthread_detach(thread);
    loop.count++;
    return 0;
}

/* If no thread can be had, the first to finish its request leads. */
static void give_up_lead(void)
{
    loop.led = false;
    if (loop.idle == 0 && loop.count < MAX_WORKERS && !loop.stopping)
        add_worker();
}

void loop_about_to_wait(void)
{
    if (!self || !loop.watched || !end_turn(self->turn))
        return;
    pthread_mutex_lock(&loop.lock);
    give_up_lead();
    pthread_mutex_unlock(&loop.lock);
    pthread_cond_signal(&loop.lead_free);
}

static void *watch(void *unused)
{
    pthread_mutex_lock(&loop.lock);
    for (unsigned quiet = 0; !loop.stopping;) {
        /* Set before the look, so that a request which comes after that wakes it. */
        loop.watchdog_asleep = quiet >= QUIET_WATCHES;
        const uint64_t turn = loop.turn;
        const bool asleep = quiet >= QUIET_WATCHES && turn % 2 == 0;
        loop.watchdog_asleep = asleep;
        const bool woken = thread_wait_until(&loop.wake_watchdog, &loop.lock,
                                             asleep ? THREAD_NEVER : clock_ns() + WATCH_NS);
        quiet = !woken && loop.turn == turn ? quiet + 1 : 0;
        if (!woken && turn % 2 == 1 && end_turn(turn)) {
            give_up_lead();
            pthread_cond_signal(&loop.lead_free);
        }
    }
    pthread_mutex_unlock(&loop.lock);
    return unused;
}

int loop_open(struct fuse_session *session, uint64_t poll_microseconds)
{
    loop.session = session;
    loop.device = fuse_session_fd(session);
    loop.poll_ns = poll_microseconds * 1000;
    cpu_set_t cores;
    loop.crowded = sched_getaffinity(0, sizeof cores, &cores) == 0 && CPU_COUNT(&cores) <= 2;
    loop.ended = eventfd(0, EFD_CLOEXEC);
    if (loop.ended < 0 || fcntl(loop.device, F_SETFL, O_NONBLOCK) != 0)
        return last_error();
    thread_cond_init(&loop.wake_watchdog);
    self = new_worker();
    if (!self)
        return -ENOMEM;
    ssize_t size = receive();
    if (size > 0)
        serve((size_t)size);
    free(self);
    self = NULL;
    return size > 0 && !fuse_session_exited(session) ? 0 : -EPROTO;
}

int loop_start(void)
{
    pthread_mutex_lock(&loop.lock);
    int err = thread_start(&loop.watchdog, watch, NULL);
    loop.watched = err == 0;
    if (!err)
        err = add_worker();
    pthread_mutex_unlock(&loop.lock);
    return err ? err : loop.ended;
}

void loop_stop(void)
{
    end_loop();
    if (loop.watched)
        pthread_join(loop.watchdog, NULL);
    pthread_mutex_lock(&loop.lock);
    while (loop.count > 0)
        pthread_cond_wait(&loop.worker_gone, &loop.lock);
    pthread_mutex_unlock(&loop.lock);
}
