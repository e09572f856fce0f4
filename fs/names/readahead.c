#include "names/readahead.h"

#include "data/data.h"
#include "names/directory.h"

/* Each right guess raises the trust in the next up to this, and each wrong one lowers it. */
#define MAX_TRUST 4U

static int find_next(struct volume *volume, inode_id id, struct dirent_place *next)
{
    struct inode file, dir;
    TRY(inode_read(volume, id, &file));
    if (get32(file.disk.links) != 1)
        return -ENOENT; /* only a lone name leads back to its entry */
    TRY(inode_read(volume, inode_id_in(inode_id_snapshot(id), get32(file.disk.parent)), &dir));
    if (!S_ISDIR(inode_mode(&dir)))
        return ERR_STRUCTURE;
    struct btree tree = inode_tree(&volume->store, &dir, BLOCK_DIRECTORY);
    struct node_entry entry;
    TRY(btree_at_or_after(&tree, get64(file.disk.name_key) + 1, &entry));
    *next = dirent_place_of(entry);
    return S_ISREG(next->type) ? 0 : -ENOENT;
}

static int prepare_next(struct volume *volume, inode_id id, unsigned trust)
{
    struct dirent_place place;
    TRY(find_next(volume, id, &place));
    const inode_id guess = inode_id_in(inode_id_snapshot(id), place.inode);
    volume->readahead->guess = guess;
    if (trust == 0)
        return 0;

    struct inode next;
    struct extent extent;
    TRY(inode_read(volume, guess, &next));
    TRY(data_check_regular(&next));
    TRY(extent_from(&volume->store, &next, 0, &extent));
    /* The decoder keeps a chunk of which only a part was wanted. */
    return extent_is_frame(&extent.disk)
               ? decoder_read(volume->decoder, &volume->store, &extent.disk, 0, &(char){0}, 1)
               : 0;
}

void readahead_next_file(struct volume *volume, inode_id id)
{
    unsigned trust = volume->readahead->trust;
    if (volume->readahead->guess == id)
        trust += trust < MAX_TRUST;
    else
        trust -= trust > 0;
    volume->readahead->trust = trust;

    /* A fault is for the read itself to report. */
    for (struct query query = {.store = &volume->store}; query_attempt(&query);)
        query.result = prepare_next(volume, id, trust);
}
