#include "tests/library/common.h"

#include <fcntl.h>

LIBRARY_SUITE(streams);

static void send_to(const char *path, const char *name, const char *since)
{
    const int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    WORKS(btreefs_send(image, name, since, fd, NULL));
    close(fd);
}

static int receive_from(const char *path, const struct btreefs_stream_options *options)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC);
    const int err = btreefs_receive("copy", fd, options);
    close(fd);
    return err;
}

static int cancel(void *context, const struct btreefs_progress *progress)
{
    (void)context;
    return progress->bytes > 0;
}

Test(streams, a_reader_of_the_copy_moves_on_to_what_was_received)
{
    put("dir/file", "old");
    WORKS(btreefs_snapshot_create(image, "old"));
    put("dir/file", "new");
    WORKS(btreefs_snapshot_create(image, "new"));
    put("dir/file", "not committed");
    send_to("whole", "old", NULL);
    send_to("difference", "new", "old");
    GIVES(-ENOENT, btreefs_send(image, "other", NULL, -1, NULL));
    GIVES(-EBADF, btreefs_send(image, "old", NULL, -1, NULL));

    GIVES(-ENOENT, receive_from("difference", NULL));
    GIVES(-EPROTO, receive_from("img", NULL));
    GIVES(-ECANCELED,
          receive_from("whole", &(struct btreefs_stream_options){.observer.progress = cancel}));
    cr_assert_neq(access("copy", F_OK), 0);
    WORKS(receive_from("whole", NULL));
    GIVES(-EEXIST, receive_from("whole", NULL));

    btreefs_abandon(image);
    WORKS(btreefs_open("copy", BTREEFS_READ, NULL, &image));
    WORKS(receive_from("difference", NULL));
    cr_assert_str_eq(contents("dir/file"), "old");
    WORKS(btreefs_refresh(image));
    cr_assert_str_eq(contents("dir/file"), "new");
}
