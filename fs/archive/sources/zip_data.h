/* The data of a zip's members, verified against the sizes and checksums in its directory. */
#pragma once

#include "archive/sources/unzipper.h"
#include "archive/sources/zip_index.h"

/* Start with a zeroed one. */
struct zip_data {
    struct unpack *unpack;
    struct unzipper unzipper; /* if it runs, all data comes from it */
    uint64_t unread;          /* what it has yet to write for earlier members */
    z_stream inflater;
    bool has_inflater;

    /* The current member. */
    const struct zip_member *member;
    const char *path;
    uint64_t offset, end; /* of the packed bytes that have not been used */
    uint64_t given;
    uint32_t crc;
    bool has_ended;
    struct archive *decoder; /* libarchive, for a method other than the usual two */
    uint8_t framing[64];     /* what that gets before and after the packed bytes */
    size_t framing_size;
};

/* Each of these stops the job if it fails. Call zip_data_close either way. */

int zip_data_open(struct zip_data *data, struct unpack *unpack, const struct zip_index *index);

/* Call it for each member in turn, whether it is read or not. Its data starts at `offset`, and
 * `path` is for messages. */
void zip_data_select(struct zip_data *data, const struct zip_member *member, uint64_t offset,
                     const char *path);

/* Fills the buffer; `*size` is less than `capacity` only at the end, which is then verified. There
 * can be more than the member's size, if that has wrapped around. */
int zip_data_read(struct zip_data *data, uint8_t *buffer, size_t capacity, size_t *size);

void zip_data_close(struct zip_data *data);
