/* btreefsctl's ls, cat, info and tree. */
#include "tests/support/shell.h"

SCRATCH_SUITE(inspect);

Test(inspect, ls_lists_in_byte_order)
{
    sh("plain_tree src; touch src/Zebra src/.hidden; mkbtreefs --from src img");
    sh_prints(".hidden\nZebra\ndocs\nempty\nnoise\nnothing\nshortcut\ntiny", "btreefsctl ls img");
    sh_prints("old\nold/chunks\npage", "btreefsctl ls -R img /docs/");
    sh_prints("docs/page", "btreefsctl ls img docs/page");
    sh_prints("", "btreefsctl ls img empty");
    sh_refused(1, "img: docs/none: No such file", "btreefsctl ls img docs/none");
    sh_refused(1, "tiny/: Not a directory", "btreefsctl ls img tiny/");
}

Test(inspect, ls_shows_the_details_of_every_kind_of_file)
{
    skip_unless_root();
    sh("unix_tree src; mkbtreefs --from src img");
    sh_prints("brw-r--r--   1     0     0      7,200 2017-07-14T02:40:00Z block\n"
              "crw-r--r--   1     0     0        1,3 2017-07-14T02:40:00Z character\n"
              "prw-r--r--   1     0     0          0 2017-07-14T02:40:00Z fifo\n"
              "-rw-------   1     0     0     140000 2017-07-14T02:40:00Z noise\n"
              "lrwxrwxrwx   1  1234  5678          9 2017-07-14T02:40:00Z shortcut -> docs/page\n"
              "-rw-r--r--   3  1234  5678       3893 2017-07-14T02:40:00Z third-name\n"
              "-rwsr-sr-x   1     0     0          5 2017-07-14T02:40:00Z tiny",
              "btreefsctl ls -l img | grep -v -e ^d -e nothing");
    sh_prints("drwxr-x--- 3\ndrwxrwxrwt 2", "btreefsctl ls -l img | awk '/^d/ { print $1, $2 }'");
}

Test(inspect, ls_writes_odd_names_as_text)
{
    sh("odd_names src; rm src/nnn* src/cafe*; mkbtreefs --from src img");
    sh_prints("\\x1b[31mred\n \n\"{a|<b>}&amp;\n-rf\nback\\\\slash\ncafé\nlatin-\\xe9\n"
              "two\\x0alines\n🌳\n\\xff\\xfe\n\\xff\\xfe/\\x80",
              "btreefsctl ls -R img");
    sh_refused(1, "no\\x0a\\x1b: No such file", "btreefsctl ls img $'no\\n\\e'");
}

Test(inspect, cat_writes_exactly_the_file)
{
    sh("full_tree src");
    foreach (options, "", "--compress zstd")
        sh("mkbtreefs -f %s --from src img\n"
           "for name in nothing tiny noise holes shortcut docs/old/chunks $'names/two\\nlines'; "
           "do\n"
           "    btreefsctl cat img \"$name\" | cmp - \"src/$name\"\n"
           "done",
           options);
}

Test(inspect, cat_says_why_it_cannot)
{
    sh("unix_tree src; ln -s loop src/loop; mkbtreefs --from src img");
    sh_refused(1, "docs: Is a directory", "btreefsctl cat img docs");
    sh_refused(1, "fifo: not a regular file", "btreefsctl cat img fifo");
    sh_refused(1, "loop: Too many levels", "btreefsctl cat img loop");
    sh_refused(1, "cannot write the output: No space left", "btreefsctl cat img noise >/dev/full");
    sh_refused(1, "chunks: the image is damaged",
               "spoil img 54321; btreefsctl cat img docs/old/chunks >part");
    sh("cmp -n $(stat -c %%s part) part src/docs/old/chunks");
}

Test(inspect, info_gives_identity_space_counts_and_ratio)
{
    sh("plain_tree src; SOURCE_DATE_EPOCH=86400 mkbtreefs --label $'a \"b\"\\n' --size 10M \\\n"
       "    --compress zstd:7 --uuid 0B9E6C52-41d7-4f0a-9c3e-7a15d2c8e604 --from src img\n"
       "btreefsctl snapshot create img one");
    sh_prints("[\"a \\\"b\\\"\\n\",\"0b9e6c52-41d7-4f0a-9c3e-7a15d2c8e604\",2,"
              "\"1970-01-02T00:00:00Z\",10485760,6,4,1,\"zstd:7\",null]",
              "btreefsctl info --json img | jq -c '[.label, .uuid, .format_version, .created,\n"
              "    .cap_bytes, .files, .directories, .snapshots, .compression, .max_keys]'");
    sh("btreefsctl info --json img | jq -e --argjson length $(stat -c %%s img) \\\n"
       "    --argjson data $(cat src/noise src/docs/page src/docs/old/chunks | wc -c) '\n"
       "    .length_bytes == $length and .data_bytes == $data and .stored_bytes < .used_bytes\n"
       "    and .used_bytes + .available_bytes == .total_bytes and .total_bytes <= .cap_bytes\n"
       "    and .compression_ratio > 1.5\n"
       "    and (.compression_ratio - .data_bytes / .stored_bytes | fabs) < 0.001'");
    foreach (line, "label: *a \"b\".x0a", "uuid: *0b9e6c52-.*", "format version: *2",
             "size cap: *10.0 MiB", "files: *6", "directories: *4", "compression ratio: [12].*")
        sh("btreefsctl info img | grep -x '%s'", line);
}

Test(inspect, tree_shows_a_sound_b_tree_as_json)
{
    sh("mkdir -p src/dir; (cd src/dir; touch {1..200}); mkbtreefs --max-keys 3 --from src img\n"
       "btreefsctl tree --json img dir >json");
    sh("jq -e 'def entries: . as $n | range(.keys | length + 1) as $i\n"
       "           | ($n.children[$i] // empty | entries), ($n.keys[$i] // empty);\n"
       "       def nodes: ., (.children[] | nodes);\n"
       "       def depths: if .children == [] then 1 else 1 + (.children[] | depths) end;\n"
       "  ([entries.key] | . == unique and all(test(\"^[0-9a-f]{16}$\")))\n"
       "  and ([entries.name | tonumber] | sort) == [range(1; 201)]\n"
       "  and ([depths] | unique | length == 1 and .[0] >= 4)\n"
       "  and all(nodes; (.keys | length) as $k | $k >= 1 and $k <= 3\n"
       "      and (.children | length == 0 or length == $k + 1))' json");
    const long long nodes = sh_number("grep -o children json | wc -l");
    sh("btreefsctl tree img dir >text\n"
       "grep -E '^height [4-7], %lld nodes, 200 keys, fill [0-9]+%% .at most 3 keys' text",
       nodes);
    cr_assert_eq(sh_number("grep -cE '^ +[0-9a-f]{16}  [0-9]+$' text"), 200);
    sh("btreefsctl tree --dot img dir | dot -Tplain >plain");
    cr_assert_eq(sh_number("grep -c ^node plain"), nodes);
    cr_assert_eq(sh_number("grep -c ^edge plain"), nodes - 1);
}

Test(inspect, tree_writes_odd_names_as_text_in_every_format)
{
    sh("odd_names src; mkbtreefs --max-keys 3 --from src img");
    foreach (format, "", "--json", "--dot")
        sh("btreefsctl tree %s img / >shown; iconv -f UTF-8 -t UTF-8 shown\n"
           "fails grep '[[:cntrl:]]' shown",
           format);
    sh("btreefsctl tree --json img / | jq -e '[.. | .name? // empty] | length == 12 and\n"
       "    ([\"two\\nlines\", \"back\\\\slash\", \"\\u001b[31mred\", \"café\"] - . == [])'");
    sh_prints("", "btreefsctl tree --dot img / | dot -Tsvg 2>&1 >svg");
    foreach (text, ">&quot;{a|&lt;b&gt;}&amp;amp;<", ">two\\x0alines<", ">back\\\\slash<")
        sh("grep -F '%s' svg", text);
}

Test(inspect, tree_of_an_empty_directory_has_no_node)
{
    sh("mkbtreefs img; btreefsctl tree --dot img / | dot -Tplain");
    sh_prints("{\"keys\":[],\"children\":[]}", "btreefsctl tree --json img / | jq -c .");
    sh_prints("height 0, 0 nodes, 0 keys, fill 0%", "btreefsctl tree img /");
}

Test(inspect, tree_prints_nothing_of_what_it_cannot_show_whole)
{
    sh("mkdir src; touch src/name-{1..50}x; mkbtreefs --max-keys 3 --from src img");
    sh_refused(1, "name-1x: Not a directory", "btreefsctl tree img name-1x");
    sh_refused(2, "choose one of", "btreefsctl tree --json --dot img /");
    sh_refused(1, "damaged", "spoil img name-25x; btreefsctl tree --json img / >json");
    sh("[ ! -s json ]");
    sh_refused(1, "img: /: the image is damaged", "btreefsctl ls img");
}
