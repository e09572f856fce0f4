#include "ctl/ctl.h"

#include "api/handle.h"
#include "base/quote.h"
#include "base/report.h"
#include "btree/visit.h"
#include "names/directory.h"
#include "volume/volume.h"

#include <inttypes.h>

static const struct cli cli = {
    .program = "btreefsctl tree",
    .help =
        "Usage: btreefsctl tree [--json | --dot] IMAGE PATH\n"
        "Show the B-tree of the directory at PATH, as it is on disk.\n"
        "\n"
        "  --json  as JSON: a node is {\"keys\": [{\"key\", \"name\"}...], \"children\": [nodes]}\n"
        "  --dot   as input for Graphviz\n",
    .short_options = "",
    .options = (const struct option[]){{"json", no_argument, NULL, 'j'},
                                       {"dot", no_argument, NULL, 'd'},
                                       CLI_STANDARD_OPTIONS},
    .usage_status = EXIT_USAGE,
};

struct totals {
    unsigned height;
    uint64_t nodes, keys, bytes;
};

static int count_node(void *context, const struct visited *at)
{
    struct totals *totals = context;
    TRY(at->error);
    totals->height = (unsigned)max_u64(totals->height, at->depth + 1);
    totals->nodes++;
    totals->keys += node_count(at->node);
    totals->bytes += node_used(at->node);
    return 0;
}

static void print_name(const struct disk_block *node, unsigned index,
                       void (*quote)(FILE *, const char *, size_t))
{
    struct name name = name_in(BLOCK_DIRECTORY, node_entry(node, index));
    quote(stdout, name.text, name.length);
}

static int text_node(void *context, const struct visited *at)
{
    (void)context;
    TRY(at->error);
    printf("%*s%s: %u key%s, %" PRIu64 "%% of its bytes\n", 4 * (int)at->depth, "",
           node_is_leaf(at->node) ? "leaf" : "node", node_count(at->node),
           node_count(at->node) == 1 ? "" : "s", (uint64_t)node_used(at->node) * 100 / BODY_BYTES);
    return 0;
}

static int text_entry(void *context, const struct visited *at, unsigned index)
{
    (void)context;
    printf("%*s  %016" PRIx64 "  ", 4 * (int)at->depth, "", node_key(at->node, index));
    print_name(at->node, index, quote_text);
    putchar('\n');
    return 0;
}

static int json_node(void *context, const struct visited *at)
{
    (void)context;
    TRY(at->error);
    printf("%s{\"keys\": [", at->index > 0 ? ",\n" : "");
    for (unsigned i = 0; i < node_count(at->node); i++) {
        printf("%s{\"key\": \"%016" PRIx64 "\", \"name\": ", i ? ", " : "", node_key(at->node, i));
        print_name(at->node, i, quote_json);
        putchar('}');
    }
    printf("], \"children\": [%s", node_is_leaf(at->node) ? "" : "\n");
    return 0;
}

static void json_leave(void *context, const struct visited *at)
{
    (void)context;
    fputs(at->depth ? "]}" : "]}\n", stdout);
}

static int dot_node(void *context, const struct visited *at)
{
    (void)context;
    TRY(at->error);
    const bool inner = !node_is_leaf(at->node);
    const uint64_t addr = get64(at->ptr->addr);
    printf("    n%" PRIu64 " [label=\"%s", addr, inner ? "<c0>|" : "");
    for (unsigned i = 0; i < node_count(at->node); i++) {
        printf("%s{%016" PRIx64 "|", i ? "|" : "", node_key(at->node, i));
        print_name(at->node, i, quote_dot);
        putchar('}');
        if (inner)
            printf("|<c%u>", i + 1);
    }
    puts("\"];");
    for (unsigned i = 0; inner && i <= node_count(at->node); i++)
        printf("    n%" PRIu64 ":c%u -> n%" PRIu64 ";\n", addr, i,
               get64(node_child(at->node, i)->addr));
    return 0;
}

static int show(const struct btree *tree, int format)
{
    /* A first pass finds any damage before half a document has been printed. */
    struct totals totals = {0};
    TRY(btree_visit(tree, &(struct tree_visitor){.node = count_node, .context = &totals}));
    if (format == 'j') {
        if (totals.nodes == 0)
            puts("{\"keys\": [], \"children\": []}");
        return btree_visit(tree, &(struct tree_visitor){.node = json_node, .leave = json_leave});
    }
    if (format == 'd') {
        puts("digraph btree {\n    ordering=out;\n    node [shape=record, fontname=\"monospace\", "
             "fontsize=10];");
        TRY(btree_visit(tree, &(struct tree_visitor){.node = dot_node}));
        puts("}");
        return 0;
    }
    const unsigned cap = get16(tree->store->super.max_keys);
    const uint64_t nodes = max_u64(totals.nodes, 1);
    printf("height %u, %" PRIu64 " nodes, %" PRIu64 " keys, fill %" PRIu64 "%%", totals.height,
           totals.nodes, totals.keys,
           max_u64(totals.bytes * 100 / BODY_BYTES, cap ? totals.keys * 100 / cap : 0) / nodes);
    if (cap)
        printf(" (at most %u keys a node)", cap);
    putchar('\n');
    return btree_visit(tree, &(struct tree_visitor){.node = text_node, .entry = text_entry});
}

static int show_directory(struct volume *volume, const struct attr *attr, int format)
{
    if (!S_ISDIR(attr->stat.st_mode))
        return -ENOTDIR;
    struct inode dir;
    store_lock(&volume->store);
    int err = inode_read(volume, attr->stat.st_ino, &dir);
    if (!err) {
        struct btree tree = inode_tree(&volume->store, &dir, BLOCK_DIRECTORY);
        err = show(&tree, format);
    }
    store_unlock(&volume->store);
    return err;
}

int command_tree(int argc, char **argv)
{
    int format = 0;
    for (int option; (option = cli_next_option(&cli, argc, argv)) != -1; format = option)
        if (format && format != option)
            cli_usage_error(&cli, "choose one of --json and --dot");
    ctl_expect_operands(&cli, argc, 2, 2, "IMAGE PATH");
    const char *file = argv[optind], *path = argv[optind + 1];

    btreefs *image;
    struct attr attr;
    if (ctl_open_at(file, NULL, path, true, &image, &attr) != 0)
        return EXIT_FAILURE;
    int err = show_directory(image->volume, &attr, format);
    btreefs_close(image);
    if (err)
        report_error("%s: %s: %s", file, path, error_text(err));
    return err ? EXIT_FAILURE : EXIT_SUCCESS;
}
