"""The same calls on an image and on the host must give the same results and errors."""

import errno
import os
import pathlib
import pickle
import random
import shutil
import stat

import pytest

import btreefs
from support import outcome

NAMES = ["a", "b", "é", "\udcff", "a/b", "a/é", "b/a", "a/b/c", "x" * 256, "a\0"]


def host_calls():
    calls = {
        name: getattr(os, name) for name in ("mkdir", "rmdir", "remove", "readlink", "listdir")
    }
    for name in "exists", "lexists", "isdir", "isfile", "islink":
        calls[name] = getattr(os.path, name)
    calls["read_bytes"] = lambda path: pathlib.Path(path).read_bytes()
    return calls


def listing(walk):
    return sorted((top, sorted(directories), sorted(files)) for top, directories, files in walk)


@pytest.mark.parametrize("seed", range(8))
def test_random_calls_match_the_host(tmp_path, monkeypatch, seed):
    (tmp_path / "host").mkdir()
    monkeypatch.chdir(tmp_path / "host")
    choose, calls = random.Random(seed).choice, host_calls()
    with btreefs.Image("../data.img", "x") as image:
        for step in range(600):
            name, arguments = (
                choose([*calls, "write", "mkdir", "rename", "symlink"]),
                [choose(NAMES)],
            )
            if name == "write":
                if outcome(pathlib.Path(arguments[0]).write_bytes, b"%d" % step) in (1, 2, 3):
                    image.write_bytes(arguments[0], b"%d" % step)
                continue
            if name in ("rename", "symlink"):
                arguments = [choose(NAMES[:-2]), choose(NAMES[:-2])]
            elif "\0" in arguments[0] and name.startswith(("is", "ex", "lex")):
                continue
            expected = outcome(calls.get(name) or getattr(os, name), *arguments)
            got = outcome(getattr(image, name), *arguments)
            if isinstance(got, list):
                got, expected = sorted(got), sorted(expected)
            assert got == expected, (step, name, arguments)
        for topdown in True, False:
            assert listing(image.walk(".", topdown)) == listing(os.walk(".", topdown))


@pytest.mark.parametrize("buffering", [0, 7, -1])
@pytest.mark.parametrize("mode", ["rb", "r+b", "wb", "w+b", "ab", "a+b"])
def test_open_files_match_the_host(image, tmp_path, mode, buffering):
    rng = random.Random(mode)
    (tmp_path / "f").write_bytes(b"line\n" * 50)
    image.write_bytes("f", b"line\n" * 50)
    size = 4096 if buffering < 0 else buffering
    with open(tmp_path / "f", mode, size) as theirs, image.open("f", mode, size) as ours:
        for _ in range(300):
            number = rng.randrange(300)
            name, *arguments = rng.choice(
                [
                    ("read", number),
                    ("read",),
                    ("readline",),
                    ("write", rng.randbytes(number + 1)),
                    ("seek", number),
                    ("seek", 0, os.SEEK_END),
                    ("tell",),
                    ("truncate", number),
                    ("flush",),
                ]
            )
            assert outcome(getattr(ours, name), *arguments) == outcome(
                getattr(theirs, name), *arguments
            )
    assert image.read_bytes("f") == (tmp_path / "f").read_bytes()
    with pytest.raises(ValueError, match="closed"):
        ours.seek(0)


def test_text_is_utf8_with_universal_newlines(image):
    with image.open("new/dir/t", "w", newline="\r\n") as file:
        print("é", file=file)
        assert (file.name, file.mode) == ("new/dir/t", "w")
    assert image.read_bytes("new/dir/t") == b"\xc3\xa9\r\n"
    assert image.read_text("new/dir/t") == image.open("new/dir/t").read() == "é\n"


@pytest.mark.parametrize(
    "options",
    [{"encoding": "no such"}, {"newline": "x"}, {"buffering": 0}, {"mode": "wr"}, {"mode": "wbt"}],
)
def test_a_refused_open_does_not_empty_the_file(image, options):
    with pytest.raises((ValueError, LookupError)):
        image.open("train/cat/1.jpg", **{"mode": "w", **options})
    assert image.read_bytes("train/cat/1.jpg") == b"meow"


def test_errors_read_as_those_of_os(image):
    with pytest.raises(FileNotFoundError) as caught:
        image.read_bytes("no/such")
    assert str(caught.value) == "[Errno 2] No such file or directory: 'no/such'"
    with pytest.raises(IsADirectoryError) as caught:
        image.rename("large", "train")
    assert (caught.value.filename, caught.value.filename2) == ("large", "train")
    assert outcome(image.open, "large", "x") == (FileExistsError, errno.EEXIST)
    assert outcome(image.open, "train") == (IsADirectoryError, errno.EISDIR)
    assert outcome(image.makedirs, "train") == (FileExistsError, errno.EEXIST)
    assert (
        outcome(image.read_bytes, 1) == outcome(image.write_bytes, "a", "text") == (TypeError, None)
    )


def test_names_may_be_any_bytes(image):
    image.write_bytes(b"odd/\xff\n", b"1")
    assert image.listdir("odd") == ["\udcff\n"]
    assert image.listdir(b"odd") == [b"\xff\n"]
    assert list(image.walk(b"odd")) == [(b"odd", [], [b"\xff\n"])]
    assert image.read_many(["odd/\udcff\n", pathlib.PurePath("odd/\udcff\n")]) == [b"1", b"1"]


def test_attributes_are_kept(image):
    image.chmod("large", 0o600)
    image.chown("large", 4_000_000_000, 5)
    image.chown("large", -1, 6)
    image.utime("large", ns=(-1, 1_500_000_000))
    image.link("large", "twin")
    status = image.stat("twin")
    assert (status.st_mode, status.st_nlink, status.st_size) == (0o100600, 2, 700_000)
    assert (status.st_uid, status.st_gid) == (4_000_000_000, 6)
    assert (status.st_atime_ns, status.st_mtime, status[8]) == (-1, 1.5, 1)

    image.setxattr("large", "user.a", bytearray(b"\0v"))
    assert (image.listxattr("twin"), image.getxattr("twin", "user.a")) == (["user.a"], b"\0v")
    assert outcome(image.setxattr, "large", "user.a", b"", os.XATTR_CREATE)[1] == errno.EEXIST
    image.removexattr("large", "user.a")
    assert outcome(image.getxattr, "large", "user.a")[1] == errno.ENODATA


@pytest.mark.parametrize("size", [0, 1, 32767, 32768, 32769, 300_000])
def test_files_of_any_size_read_back(image, size):
    data = random.Random(size).randbytes(size)
    assert image.write_bytes("f", memoryview(data)) == size
    assert image.read_bytes("f") == data
    image.truncate("f", size + 2)
    assert image.read_many(["f"]) == [data + b"\0\0"]


def test_read_many_keeps_the_order_and_names_what_is_missing(image):
    for number in range(2500):
        image.write_text(f"n/{number}", str(number))
    assert image.read_many(f"n/{n}" for n in range(2500)) == [b"%d" % n for n in range(2500)]
    with pytest.raises(FileNotFoundError, match="n/x"):
        image.read_many(["n/1", "n/x", "train"])
    assert (
        outcome(image.read_many, "n/1") == outcome(image.read_many, ["n/1", 2]) == (TypeError, None)
    )


@pytest.mark.parametrize(
    "pattern", ["*", "*/", "**/*.jpg", "t*/*/?.jpg", "**/", "train/cat", "**/**/c*"]
)
def test_glob_matches_pathlib(image, tmp_path, pattern):
    image.write_bytes("train/.hidden/2.jpg", b"")
    image.export_to(tmp_path / "host")
    theirs = [p for p in (tmp_path / "host").glob(pattern) if p.is_dir() or pattern[-1] != "/"]
    ours = [path.relative_to("/") for path in btreefs.Path(image).glob(pattern)]
    assert sorted(map(str, ours)) == sorted(str(p.relative_to(tmp_path / "host")) for p in theirs)


def test_path_works_as_pathlib(image):
    path = btreefs.Path(image) / "a" / "b.tar.gz"
    assert (str(path), path.suffixes, path.parent.name) == ("/a/b.tar.gz", [".tar", ".gz"], "a")
    path.parent.mkdir()
    path.parent.mkdir(exist_ok=True)
    path.write_text("é")
    moved = path.rename(path.with_name("c"))
    assert (path.exists(), moved.read_text(), image.read_bytes(moved)) == (False, "é", b"\xc3\xa9")
    link = btreefs.Path(image, "train/link")
    link.symlink_to("../a")
    assert (link / "c").resolve() == moved
    assert list(link.iterdir()) == [link / "c"]
    path.unlink(missing_ok=True)
    with pytest.raises(TypeError):
        shutil.rmtree(path)  # which must never reach the host


def test_a_path_can_be_pickled(file):
    assert pickle.loads(pickle.dumps(btreefs.Path(file, "train/cat/1.jpg"))).read_bytes() == b"meow"


def test_special_files_and_a_given_uuid_are_kept(tmp_path):
    identity = "0b9e6c52-41d7-4f0a-9c3e-7a15d2c8e604"
    with btreefs.Image(tmp_path / "data.img", "x", uuid=identity) as image:
        image.mkfifo("fifo")
        image.mknod("null", stat.S_IFCHR | 0o666, os.makedev(1, 3))
    with btreefs.Image(tmp_path / "data.img") as image:
        assert str(image.info().uuid) == identity
        assert image.stat("fifo").st_mode == stat.S_IFIFO | 0o644
        assert image.stat("null").st_rdev == os.makedev(1, 3)
