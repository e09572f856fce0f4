#include "mount/loop.h"

#include "base/clock.h"
#include "base/util.h"

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define MAX_WORKERS 10U
#define PAGE (4 * KIB)
#define REQUEST_BYTES (MAX_TRANSFER + PAGE)

/* The kernel copies page by page, and does so faster if a write's data starts on one. */
#define REQUEST_START (PAGE - sizeof(struct fuse_in_header) - sizeof(struct fuse_write_in))

/* Above these a request is worth waking another thread for. A lone client gains only by its
 * read-ahead. With two cores or one the new thread displaces a client, so it takes more. */
#define SLOW_NS 50000U
#define SLOW_ALONE_NS 150000U
#define CROWDED_FACTOR 3U
#define ALONE_AFTER 16U /* requests in a row from one process */
#define OPCODES 64U

#define POLLS_PER_YIELD 8U

/* The most waits to sleep through after polling has failed again and again. */
#define MAX_BACKOFF 1024U

struct worker {
    pthread_t thread;
    bool leading;
    char *memory, *request, *reply;
};

static struct {
    struct fuse_session *session;
    int device, ended;
    uint64_t poll_ns;
    bool crowded;
    atomic_bool stopping;
    atomic_uint cost_ns[OPCODES]; /* a moving average for each kind of request */

    /* The leader's own. */
    unsigned backoff, waits_to_skip;
    uint32_t client, streak;

    pthread_mutex_t lock;
    pthread_cond_t lead_free;
    bool led;
    unsigned idle, count;
    struct worker workers[MAX_WORKERS];
} loop = {.lock = PTHREAD_MUTEX_INITIALIZER, .lead_free = PTHREAD_COND_INITIALIZER};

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

static unsigned slow_ns(const struct fuse_in_header *request)
{
    if (request->pid != 0 && request->pid != loop.client) {
        loop.client = request->pid;
        loop.streak = 0;
    }
    loop.streak += loop.streak < ALONE_AFTER;
    return (loop.streak < ALONE_AFTER ? SLOW_NS : SLOW_ALONE_NS) *
           (loop.crowded ? CROWDED_FACTOR : 1);
}

static void serve(size_t size)
{
    /* Writes exclude everything else while they run, so another thread would gain nothing. */
    const uint32_t opcode = loop_request()->opcode;
    atomic_uint *cost = &loop.cost_ns[opcode % OPCODES];
    unsigned average = atomic_load_explicit(cost, memory_order_relaxed);
    if (average > slow_ns(loop_request()) && opcode != FUSE_WRITE)
        loop_about_to_wait();
    uint64_t start = clock_ns();
    libfuse_translate((struct fuse_in_header *)self->request);
    fuse_session_process_buf(loop.session, &(struct fuse_buf){.mem = self->request, .size = size});
    uint64_t taken = min_u64(clock_ns() - start, UINT64_C(2) * CROWDED_FACTOR * SLOW_ALONE_NS);
    atomic_store_explicit(cost, average - average / 8 + (unsigned)taken / 8, memory_order_relaxed);
}

static bool take_lead(void)
{
    pthread_mutex_lock(&loop.lock);
    loop.idle++;
    while (loop.led && !loop.stopping)
        pthread_cond_wait(&loop.lead_free, &loop.lock);
    loop.idle--;
    loop.led = self->leading = true;
    pthread_mutex_unlock(&loop.lock);
    return !loop.stopping;
}

static void *work(void *worker)
{
    self = worker;
    while (self->leading || take_lead()) {
        ssize_t size = receive();
        if (size < 0)
            break;
        serve((size_t)size);
    }
    end_loop();
    return NULL;
}

static int equip(struct worker *worker)
{
    if (!worker->memory)
        worker->memory = aligned_alloc(PAGE, PAGE + REQUEST_BYTES + MAX_TRANSFER);
    if (!worker->memory)
        return -ENOMEM;
    worker->request = worker->memory + REQUEST_START;
    worker->reply = worker->memory + PAGE + REQUEST_BYTES;
    return 0;
}

/* Needs the lock. */
static int add_worker(void)
{
    struct worker *worker = &loop.workers[loop.count];
    TRY(equip(worker));
    int err = -pthread_create(&worker->thread, NULL, work, worker);
    loop.count += err == 0;
    return err;
}

void loop_about_to_wait(void)
{
    if (!self || !self->leading)
        return;
    self->leading = false;
    pthread_mutex_lock(&loop.lock);
    loop.led = false;
    /* If no thread can be had, the first to finish its request leads. */
    if (loop.idle == 0 && loop.count < MAX_WORKERS && !loop.stopping)
        add_worker();
    pthread_mutex_unlock(&loop.lock);
    pthread_cond_signal(&loop.lead_free);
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
    TRY(equip(&loop.workers[0]));
    self = &loop.workers[0];
    ssize_t size = receive();
    if (size > 0)
        serve((size_t)size);
    self = NULL;
    return size > 0 && !fuse_session_exited(session) ? 0 : -EPROTO;
}

int loop_start(void)
{
    pthread_mutex_lock(&loop.lock);
    int err = add_worker();
    pthread_mutex_unlock(&loop.lock);
    return err ? err : loop.ended;
}

void loop_stop(void)
{
    end_loop();
    for (unsigned i = 0; i < MAX_WORKERS; i++) {
        if (i < loop.count)
            pthread_join(loop.workers[i].thread, NULL);
        free(loop.workers[i].memory);
    }
}
