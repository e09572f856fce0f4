/* The library as it is installed. tests/library tests what it does. */
#include "tests/support/shell.h"

#define HEADER "my\\ opt/include/btreefs.h"
#define SHARED "my\\ opt/lib/libbtreefs.so.1"
#define STATIC "my\\ opt/lib/libbtreefs.a"
#define EXAMPLE "-Wall -Wextra -Wpedantic -Werror \\\"$BTREEFS_SOURCE/examples/pack.c\\\" -o pack "
#define SHARED_FLAGS "$(pkg-config --cflags --libs btreefs)"
#define STATIC_FLAGS                                                                               \
    "$(pkg-config --cflags --static --libs btreefs | sed s/-lbtreefs/-l:libbtreefs.a/)"

static void install(void)
{
    scratch_enter();
    sh("env -i PATH=\"$PATH\" make -s -C \"$BTREEFS_SOURCE\" -o all PREFIX=\"$PWD/my opt\" "
       "install-library");
    setenv("PKG_CONFIG_PATH", "my opt/lib/pkgconfig", 1);
}

TestSuite(library, .init = install, .fini = scratch_leave);

static void assert_example_works(void)
{
    sh_prints("src has 5 bytes at its top",
              "rm -rf src img; mkdir src; echo text >src/file; ./pack img src");
    sh_prints("text", "btreefsck img >&2; btreefsctl cat img data/file");
    sh_refused(1, "pack: img: File exists", "./pack img src");
}

Test(library, the_example_works_with_the_shared_library_in_c_and_cxx)
{
    setenv("LD_LIBRARY_PATH", "my opt/lib", 1);
    foreach (compiler, "cc -std=c99", "c++ -x c++ -std=c++11") {
        sh("eval \"%s " EXAMPLE SHARED_FLAGS "\"; readelf -d pack | grep -F '[libbtreefs.so.1]'",
           compiler);
        assert_example_works();
    }
    sh("btreefs --version | grep -Fx \"btreefs $(pkg-config --modversion btreefs)\"");
}

Test(library, the_static_library_works_beside_a_programs_own_use_of_its_inner_names)
{
    sh("nm " STATIC
       " | awk '$2 == \"t\" && $3 ~ /^[a-z]+_[a-z_]+$/ { print \"int\", $3, \"= 1;\" }' |\n"
       "    sort -u >clash.c; grep volume_open clash.c\n"
       "eval \"cc -fno-builtin " EXAMPLE "clash.c " STATIC_FLAGS "\"; rm -r my\\ opt");
    assert_example_works();
}

Test(library, it_defines_the_names_of_the_header_and_the_man_page_and_no_other)
{
    sh("grep -oE '^[a-z][a-z *]*btreefs_[a-z_]+\\(' " HEADER " | grep -o 'btreefs_[a-z_]*' |\n"
       "    sort >declared; grep -x btreefs_open declared\n"
       "nm -D --defined-only " SHARED " | awk '{ print $3 }' | sort | diff declared -\n"
       "nm -g --defined-only " STATIC " | awk 'NF == 3 { print $3 }' | sort | diff declared -\n"
       "sed -n '/^.Sh DESC/,/^.El/ { /^.It/ { n; p } }' my\\ opt/share/man/man3/libbtreefs.3 |\n"
       "    tr -s ', ' '\\n' | sed s/^/btreefs_/ | sort | diff declared -");
}

/* What is left is __assert_fail, for bugs; and kill and the thread's mask, for its own children. */
Test(library, it_calls_nothing_that_prints_exits_or_changes_the_process)
{
    sh("nm -Du " SHARED " | awk '{ print $2 }' | sed -E 's/@.*//; s/^__(.*)_chk$/\\1/' >called\n"
       "grep -x malloc called");
    sh_prints(
        "", "fails grep -xE 'stdout|stderr|v?d?printf|puts|putchar|perror|psignal|v?syslog|"
            "v?(err|warn)x?|error|_?_?[eE]xit|abort|raise|.*signal_?|sigaction|sigprocmask|alarm|"
            "setitimer|f?chdir|umask|setlocale|(set|put|unset)env|setrlimit(64)?|fork|system|popen|"
            "getpw(nam|uid)|getgr(nam|gid)|localtime|gmtime|strtok|.*fuse.*' <(grep -v "
            "^pthread_cond called)\n"
            "readelf -d " SHARED " | fails grep fuse");
}

Test(library, building_it_compiles_nothing_that_needs_libfuse)
{
    sh("env -i PATH=\"$PATH\" make -n -C \"$BTREEFS_SOURCE\" BUILD=\"$PWD/build\" library "
       ">commands\n"
       "grep -e '-c fs/api/' commands; fails grep -E -e '-c fs/(mount/|compat/libfuse)' commands");
}

Test(library, it_can_be_loaded_late_and_so_can_a_module_that_holds_the_static_one)
{
    sh("eval \"cc -shared -Wl,-z,defs,-u,btreefs_version -o module.so " STATIC_FLAGS "\"");
    foreach (file, "./" SHARED, "./module.so")
        sh("readelf -dW %s | fails grep -E 'STATIC_TLS|TEXTREL'\n"
           "python3 -c 'import ctypes, sys; ctypes.CDLL(sys.argv[1]).btreefs_version()' %s",
           file, file);
}
