#include "base/exit_status.h"

#include "base/util.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

/* A daemon notices an unmount at once, unless another mount of the filesystem keeps it going. */
#define BEGIN_TIMEOUT_MS 10000

static struct sockaddr_un address_of(const char *image, const char *point)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "btreefs/%016llx",
             (unsigned long long)XXH3_64bits_withSeed(point, strlen(point),
                                                      XXH3_64bits(image, strlen(image))));
    return address;
}

void exit_status_listen(struct exit_status *status, const char *image, const char *point)
{
    struct sockaddr_un address = address_of(image, point);
    *status = (struct exit_status){
        .socket = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)};
    if (status->socket < 0)
        return;
    /* The previous daemon for this mount point may be a moment from letting go of the name. */
    for (int attempt = 0; attempt < 50; attempt++) {
        if (bind(status->socket, (struct sockaddr *)&address, sizeof address) == 0 &&
            listen(status->socket, SOMAXCONN) == 0)
            return;
        nanosleep(&(struct timespec){.tv_nsec = 2000000}, NULL);
    }
    close(status->socket);
    status->socket = -1;
}

void exit_status_begin(struct exit_status *status)
{
    if (status->socket < 0)
        return;
    for (int fd; status->count < EXIT_STATUS_MAX_WAITERS &&
                 (fd = accept4(status->socket, NULL, NULL, SOCK_CLOEXEC)) >= 0;) {
        /* Those who found the mount busy have hung up since. */
        if (send(fd, &(int){0}, sizeof(int), MSG_NOSIGNAL) > 0)
            status->waiters[status->count++] = fd;
        else
            close(fd);
    }
    close(status->socket);
}

void exit_status_send(struct exit_status *status, int outcome)
{
    for (int i = 0; i < status->count; i++) {
        send(status->waiters[i], &outcome, sizeof outcome, MSG_NOSIGNAL);
        close(status->waiters[i]);
    }
}

int exit_status_connect(const struct mount_info *mount)
{
    struct sockaddr_un address = address_of(mount->image, mount->point);
    int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (fd < 0)
        return last_error();
    /* Anyone can bind an abstract name, so believe only the mount's owner. */
    struct ucred peer;
    if (connect(fd, (struct sockaddr *)&address, sizeof address) == 0 &&
        getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0 &&
        peer.uid == mount->owner)
        return fd;
    close(fd);
    return -ECONNREFUSED;
}

static int receive(int fd, int timeout_ms)
{
    int word;
    if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, timeout_ms) == 0)
        return -EBUSY;
    return recv(fd, &word, sizeof word, 0) == sizeof word ? word : -ECONNRESET;
}

int exit_status_wait(int fd)
{
    int outcome = receive(fd, BEGIN_TIMEOUT_MS);
    if (outcome == 0)
        outcome = receive(fd, -1);
    close(fd);
    return outcome;
}
