"""The fsspec filesystem, on local images and on a store in memory."""

import errno
import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

import btreefs
from support import holds_in_child, outcome

fsspec = pytest.importorskip("fsspec", reason="needs fsspec")


class Store(fsspec.AbstractFileSystem):
    """Serves ranges of the host's files, and notes the size of each answer."""

    protocol = "counted"
    cachable = False

    def __init__(self):
        super().__init__()
        self.host, self.answers, self.error = fsspec.filesystem("file"), [], None

    def info(self, path, **_):
        self.answers.append(0)
        return self.host.info(path)

    def cat_file(self, path, start=None, end=None):
        if self.error:
            raise self.error
        data = self.host.cat_file(path, start, end)
        self.answers.append(len(data))
        return data


def on_store(file):
    store = Store()
    return store, fsspec.filesystem("btreefs", fo=fsspec.core.OpenFile(store, str(file)))


def test_urls_read_write_and_create(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with fsspec.open("btreefs://a/b.txt::new.img", "w") as first:
        first.write("one\n")
    with fsspec.open("btreefs://a/b.txt::new.img") as source:
        with fsspec.open("btreefs://a/c.txt::new.img", "wb") as dest:
            dest.write(source.read(2))
        assert source.read() == b"e\n"
    with btreefs.Image("new.img", "r+") as image:  # closed files hold no lock
        assert image.read_bytes("a/c.txt") == b"on"
    assert [each.path for each in fsspec.open_files("btreefs://a/*.txt::new.img")] == [
        "a/b.txt",
        "a/c.txt",
    ]


def test_each_change_is_committed(file):
    fs = fsspec.filesystem("btreefs", fo=file)
    fs.pipe({"d/[1]": b"1", "d/1": b"2", "d/e/f": b"3"})
    fs.rm("d/[1]")
    fs.mv("d/e", "moved")
    fs.copy("labels.csv", "d/copy")
    fs.rm("train", recursive=True)
    with btreefs.Image(file) as image:
        assert sorted(image.listdir("d")) == ["1", "copy"]
        assert (image.read_bytes("moved/f"), image.exists("train")) == (b"3", False)
    assert fs.cat(["d/1", "moved/f"]) == {"d/1": b"2", "moved/f": b"3"}
    assert fs.cat_file("labels.csv", -4, -1) == b"cat"


def test_a_call_that_fails_changes_nothing(tmp_path):
    with btreefs.Image(tmp_path / "small.img", "x", cap_bytes=2 << 20) as image:
        image.write_text("file", "old")
    (tmp_path / "large").write_bytes(random.Random(1).randbytes(5 << 20))
    fs = fsspec.filesystem("btreefs", fo=tmp_path / "small.img")
    assert outcome(fs.put, str(tmp_path / "large"), "file") == (OSError, errno.ENOSPC)
    assert outcome(fs.rm, ["file", "none"])[0] is FileNotFoundError
    assert fs.cat("file") == b"old"


def test_slips_are_refused(file, tmp_path):
    fs = fsspec.filesystem("btreefs", fo=tmp_path / "typo.img")
    assert outcome(fs.rm, "file") == (FileNotFoundError, errno.ENOENT)
    assert not (tmp_path / "typo.img").exists()
    with pytest.raises(TypeError, match="no option 'snapshots'"):
        fsspec.filesystem("btreefs", fo=file, snapshots="v1")


def test_removing_a_symlink_spares_its_target(file):
    with btreefs.Image(file, "r+") as image:
        image.symlink("train", "link")
    fs = fsspec.filesystem("btreefs", fo=file)
    fs.rm("link", recursive=True)
    assert fs.find("") == ["labels.csv", "large", "train/cat/1.jpg"]


def test_a_transaction_is_all_or_nothing(file):
    fs, other = (fsspec.filesystem("btreefs", fo=file) for _ in range(2))
    with pytest.raises(KeyError), fs.transaction:
        with fs.open("new", "wb") as new:
            new.write(b"1")
        fs.rm("large")
        assert outcome(other.pipe, "other", b"") == (OSError, errno.EBUSY)
        raise KeyError
    assert (fs.exists("new"), fs.exists("large")) == (False, True)
    with fs.transaction:
        fs.pipe("new", b"2")
    assert btreefs.Image(file).read_bytes("new") == b"2"


def test_threads_read_and_write_at_once(file):
    fs = fsspec.filesystem("btreefs", fo=file)

    def work(number):
        with fs.open(f"t/{number}", "wb") as out:
            out.write(fs.cat("train/cat/1.jpg"))
        return fs.cat(f"t/{number}")

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(work, range(120))) == {b"meow"}
    assert len(btreefs.Image(file).listdir("t")) == 120


def test_read_only_filesystems_refuse_changes(file):
    for fs in fsspec.filesystem("btreefs", fo=file, mode="r"), on_store(file)[1]:
        assert (
            outcome(fs.pipe, "new", b"") == outcome(fs.open, "new", "wb") == (OSError, errno.EROFS)
        )


def test_a_file_that_changes_under_its_reader_raises(file):
    fs = fsspec.filesystem("btreefs", fo=file)
    with fs.open("large") as opened:
        opened.read(10)
        fs.pipe("large", bytes(700_000))
        assert outcome(opened.read) == (OSError, errno.ESTALE)


def test_a_pickle_names_the_same_image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fs = fsspec.filesystem("btreefs", fo="new.img", mode="x")
    fs.pipe("a", b"1")
    monkeypatch.chdir("/")
    assert pickle.loads(pickle.dumps(fs)).cat("a") == b"1"
    assert holds_in_child(lambda: fs.cat("a") == b"1")


def test_urls_chain(file):
    fsspec.filesystem("memory").pipe("/data.img", file.read_bytes())
    for url in "memory://data.img", f"file://{file}":
        with fsspec.open(f"btreefs://train/cat/1.jpg::{url}") as opened:
            assert opened.read() == b"meow"


def test_a_failing_store_is_no_missing_file(tmp_path):
    with btreefs.Image(tmp_path / "data.img", "x") as image:
        for number in range(5000):
            image.write_bytes(f"d/{number}", b"x" * 200)
    store, fs = on_store(tmp_path / "data.img")
    store.error = FileNotFoundError("the bucket is gone")
    assert outcome(fs.find, "") == outcome(fs.exists, "d/4999") == (OSError, errno.EIO)
    store.error = None
    assert len(fs.find("")) == 5000


def test_a_long_read_takes_few_requests(tmp_path):
    data = random.Random(1).randbytes(40 << 20)
    with btreefs.Image(tmp_path / "data.img", "x") as image:
        image.write_bytes("large", data)
    store, fs = on_store(tmp_path / "data.img")
    assert fs.cat("large") == data
    assert len(store.answers) < 30
    assert sum(store.answers) < 1.1 * len(data)


LAYOUTS = {
    "flat": lambda n: f"{n}.jpg",
    "nested": lambda n: f"train/{n // 10000}/{n // 100 % 100}/{n}.jpg",
}


@pytest.mark.conda
@pytest.mark.parametrize("layout", LAYOUTS)
def test_one_of_a_million_files_takes_few_requests(tmp_path, layout):
    name, worst = LAYOUTS[layout], (0, 0)
    with btreefs.Image(tmp_path / "data.img", "x") as image:
        for number in range(1_000_000):
            image.write_bytes(name(number), b"%0200d" % number)
    for number in random.Random(1).sample(range(1_000_000), 200):
        store, fs = on_store(tmp_path / "data.img")
        with fs.open(name(number)) as opened:
            assert int(opened.read()) == number
        worst = max(worst[0], len(store.answers)), max(worst[1], sum(store.answers))
    (tmp_path / "data.img").unlink()
    print(layout, "at most {} requests and {} bytes".format(*worst))
    assert worst[0] <= 16 and worst[1] < 1 << 20
