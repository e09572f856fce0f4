/* Programs that lean on a filesystem's finer points. */
#include "tests/mount/mounted.h"

TestSuite(applications, .init = mounted_enter, .fini = mounted_leave);

Test(applications, git_clones_collects_and_checks)
{
    sh("export HOME=$PWD GIT_CONFIG_NOSYSTEM=1; git init -q mnt/origin; cd mnt/origin\n"
       "for folder in fs ctl tests; do cp -r \"$BTREEFS_SOURCE/$folder\" .; git add .\n"
       "    git -c user.name=test -c user.email=test@localhost commit -qm $folder; done\n"
       "git clone -q . ../clone; cd ../clone; git checkout -q HEAD~2; git checkout -q -\n"
       "git gc -q --aggressive --prune=now");
    remount();
    sh_prints("3", "export HOME=$PWD; cd mnt/clone; git fsck --full --strict; git status --short\n"
                   "diff -r fs \"$BTREEFS_SOURCE/fs\"; git rev-list --count HEAD");
}

Test(applications, sqlite_in_wal_mode_takes_concurrent_writers)
{
    sh_prints("wal", "sqlite3 mnt/db 'pragma journal_mode = wal' 'create table t(n, body)'");
    sh("for writer in 1 2 3; do\n"
       "    printf 'insert into t values(%%d, randomblob(9000));\\n' {1..200} |\n"
       "        sqlite3 -bail -cmd '.timeout 200000' -cmd 'pragma mmap_size = 99999999' mnt/db &\n"
       "    writers+=($!); done; for writer in ${writers[@]}; do wait $writer; done");
    remount();
    sh_prints("ok\n600|60300",
              "sqlite3 mnt/db vacuum 'pragma integrity_check' 'select count(*), sum(n) from t'");
}

Test(applications, rsync_copies_everything_and_then_finds_nothing_to_do)
{
    sh("cp -a \"$BTREEFS_SOURCE/fs\" tree; cd tree; echo a >a; ln a base/b; ln -s a c; mkfifo d\n"
       "mknod e c 1 3; truncate -s 9M f; chown 7:8 a; setfacl -m u:9:r f; chmod 2750 base\n"
       "setfattr -n user.a -v 1 a; find . -exec touch -hd @7.5 {} +; rsync -aHAXS . ../mnt");
    remount();
    sh("same_tree tree mnt");
    sh_prints("", "rsync -aHAXci --delete tree/ mnt");
}

Test(applications, make_builds_once_and_again_only_after_a_change)
{
    const char *make = "env -u MAKEFLAGS -u MAKELEVEL make -sC mnt build/obj/fs/base/size.o";
    sh("cp -r \"$BTREEFS_SOURCE\"/{Makefile,mk,fs} mnt");
    sh_prints("  CC    fs/base/size.c", "%s", make);
    remount();
    sh_prints("", "%s", make);
    sh_prints("  CC    fs/base/size.c", "touch mnt/fs/base/size.h; %s", make);
}

Test(applications, tar_fills_a_compressed_mount_with_a_small_cache)
{
    unmount();
    mount_new("--force", "compress=zstd,cache=1M,poll=0");
    sh("mkdir tree; cp -a \"$BTREEFS_SOURCE\"/{fs,tests} tree; seq 999999 >tree/numbers\n"
       "tar -c --format=pax -C tree . | tar -xpC mnt");
    remount();
    sh("same_tree tree mnt");
    cr_assert(df_used() < sh_number("du -sb tree") / 2);
}

Test(applications, the_kernels_overlayfs_keeps_its_upper_layer_in_a_mount)
{
    const char *overlay = "mount -t overlay -o lowerdir=lower,upperdir=mnt/upper,workdir=mnt/work "
                          "overlay merged";
    sh("mkdir -p lower/dir merged mnt/{upper,work}; echo old | tee lower/{a,b,c,dir/d}; %s\n"
       "(cd merged; echo new >>a; mv b moved; rm -r c dir; mkdir dir); umount merged",
       overlay);
    remount();
    sh_prints("a:old a:new moved:old", "%s; cd merged; grep -r . * | xargs", overlay);
}

Test(applications, the_demo_runs_for_an_ordinary_user_and_leaves_nothing_behind)
{
    unmount();
    isolate();
    sh("mkdir -m 777 tmp; cp -r \"$BTREEFS_SOURCE\"/{scripts,fs} .; chmod -R a+rX scripts fs");
    const char *output = sh("TMPDIR=$PWD/tmp as_user scripts/demo.sh");
    cr_assert(strstr(output, "$ btreefsck demo.img\ndemo.img: clean"), "%s", output);
    sh_prints("", "ls -A tmp");
}
