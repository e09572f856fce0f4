#include "check/finding.h"

static const struct {
    const char *code, *text;
} kinds[] = {
    [FOUND_SUPERBLOCK] = {"superblock", "a copy of the superblock is damaged"},
    [FOUND_STALE] = {"last-commit", "both copies of one commit's superblock are damaged; if it was "
                                    "the newest, its changes are lost"},
    [FOUND_START_LOST] =
        {"start-lost", "the start of the image is destroyed; going on from the spare superblock"},
    [FOUND_START_DISPUTED] = {"start-disputed",
                              "the start and the end of the image are of different states"},
    [FOUND_TRUNCATED] = {"truncated", "the end of the image is missing"},
    [FOUND_BASE_RECORD] = {"base-record", "a copy of the record of the base is damaged"},
    [FOUND_MAP_BLOCK] = {"map-block", "the free map for this part of the image is damaged"},
    [FOUND_MAP_UNMARKED] = {"map-unmarked", "space in use is marked as free"},
    [FOUND_MAP_LEAKED] = {"map-leaked", "space that nothing uses is marked as in use"},
    [FOUND_TOTALS] = {"totals", "the image's totals are wrong"},
    [FOUND_SHARED_SPACE] = {"shared-space", "uses space that something else uses too"},
    [FOUND_TABLE_BLOCK] = {"table-block", "a block of the inode table is damaged"},
    [FOUND_TABLE_COUNTS] = {"table-counts", "the inode table's counts are wrong"},
    [FOUND_ROOT] = {"root", "the root directory's inode is lost"},
    [FOUND_DIRECTORY_NODE] = {"directory-node", "a node of this directory is damaged"},
    [FOUND_EXTENT_NODE] = {"extent-node", "the map of this file's data is damaged"},
    [FOUND_XATTRS] = {"xattrs", "extended attributes are damaged"},
    [FOUND_TREE_FILL] = {"tree-fill", "a B-tree node holds too few or too many keys"},
    [FOUND_NAME_KEY] = {"name-key", "a name is there twice, or under a key that is not its hash"},
    [FOUND_EXTENT_RANGE] = {"extent-range", "extents overlap, or pass the end of the file"},
    [FOUND_DATA] = {"data", "data is damaged"},
    [FOUND_SYMLINK] = {"symlink", "the symlink's target is damaged"},
    [FOUND_INODE_COUNTS] = {"inode-counts", "the size or block count is wrong"},
    [FOUND_INODE_LOST] = {"inode-lost", "the inode is lost"},
    [FOUND_BAD_ENTRY] = {"bad-entry", "the name does not agree with its inode"},
    [FOUND_LINKS] = {"links", "the link count or back reference is wrong"},
    [FOUND_UNREACHABLE] = {"unreachable", "no path leads to it"},
    [FOUND_SNAPSHOT_LIST] = {"snapshot-list", "the list of snapshots is damaged"},
    [FOUND_SNAPSHOT_COPY] = {"snapshot-list-copy",
                             "one copy of the list of snapshots is damaged; the other is whole"},
    [FOUND_DEAD_LIST] = {"dead-list", "the list of space that only snapshots hold is wrong"},
    [FOUND_REFERENCES] = {"references", "the counts of references to shared data are wrong"},
    [FIXED_DATA_LOST] = {"data-lost", "data is gone, and now reads as zeros"},
    [FIXED_XATTRS_LOST] = {"xattrs-lost", "extended attributes, which include ACLs, may be gone"},
    [FIXED_DIRECTORY] = {"directory-rebuilt", "rebuilt from the nodes that survive"},
    [FIXED_INODE] = {"inode-rebuilt",
                     "has a new inode; its owner, mode, times and exact size are gone"},
    [FIXED_OLDER_INODE] = {"older-inode", "its inode was lost; restored to an older state"},
    [FIXED_OLDER_DATA] = {"older-data", "data was lost; replaced with an older state"},
    [FIXED_OLDER_NAME] = {"older-name", "its name was lost; taken from an older state"},
    [FIXED_OLDER_XATTRS] = {"older-xattrs",
                            "extended attributes were lost; replaced with an older state"},
    [FIXED_UNCERTAIN] = {"maybe-outdated", "recovered from a block that may be out of date"},
    [FIXED_ENTRY_REMOVED] = {"name-removed", "removed; nothing of it survives under this name"},
    [FIXED_ADOPTED] = {"moved-to-lost-found", "had no name, and was moved here"},
    [FIXED_SNAPSHOT] = {"snapshot-damaged", "kept as it is, and marked as damaged"},
    [FIXED_SNAPSHOT_LIST] =
        {"snapshot-list-rebuilt",
         "the list of snapshots was rebuilt; any that is no longer listed is gone"},
    [FIXED_CAP] = {"cap-raised", "the size cap was raised to make room; 'btreefsctl compact' and "
                                 "'resize' can lower it again"},
};

bool finding_is_harmless(enum finding_kind kind)
{
    return kind == FOUND_SUPERBLOCK || kind == FOUND_BASE_RECORD || kind == FOUND_MAP_BLOCK ||
           kind == FOUND_MAP_UNMARKED || kind == FOUND_MAP_LEAKED || kind == FOUND_TOTALS ||
           kind == FOUND_TABLE_COUNTS || kind == FOUND_INODE_COUNTS || kind == FOUND_LINKS ||
           kind == FOUND_SNAPSHOT_COPY || kind == FOUND_DEAD_LIST || kind == FOUND_REFERENCES;
}

const char *finding_code(enum finding_kind kind)
{
    return kinds[kind].code;
}

const char *finding_text(enum finding_kind kind)
{
    return kinds[kind].text;
}
