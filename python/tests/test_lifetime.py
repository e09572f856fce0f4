"""Committing and closing, beside threads, forks, pickles and the garbage collector."""

import contextlib
import errno
import gc
import io
import pickle
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import btreefs
from support import holds_in_child, outcome, run_python


class Gate:
    """A RangeReader whose reads can be held up, or made to fail."""

    def __init__(self, file):
        self.data = file.read_bytes()
        self.size, self.hook = len(self.data), lambda: None

    def read_range(self, offset, size):
        self.hook()
        return self.data[offset : offset + size]


def test_an_exception_drops_what_was_not_committed(file):
    with pytest.raises(KeyError), btreefs.Image(file, "r+") as image:
        log = image.open("log", "w")
        log.write("kept")
        image.commit()
        log.write(" dropped")
        image.remove("large")
        raise KeyError
    assert log.closed
    with btreefs.Image(file) as image:
        assert (image.read_text("log"), image.exists("large")) == ("kept", True)


def test_closing_flushes_and_closes_open_files(file):
    with btreefs.Image(file, "r+") as image:
        log, source = image.open("log", "w"), image.open("large", "rb")
        log.write("text")
    image.close()
    assert outcome(source.read) == outcome(image.listdir) == (ValueError, None)
    assert btreefs.Image(file).read_text("log") == "text"


def test_modes_are_kept_to(file):
    assert outcome(btreefs.Image, file, "x") == (FileExistsError, errno.EEXIST)
    assert outcome(btreefs.Image, file, "w") == (ValueError, None)
    assert outcome(btreefs.Image, file.with_name("none"), "r+") == (FileNotFoundError, errno.ENOENT)
    with btreefs.Image(file) as image:
        with btreefs.Image(file, "r+"):
            with pytest.raises(OSError, match="already open in this process") as caught:
                btreefs.Image(file, "r+")
            assert caught.value.errno == errno.EBUSY
        assert (
            outcome(image.open, "large", "r+")
            == outcome(image.mkdir, "d")
            == (OSError, errno.EROFS)
        )


def test_a_full_image_says_so(tmp_path):
    with btreefs.Image(tmp_path / "small.img", "x", cap_bytes=16 << 20, label="é") as image:
        assert outcome(image.write_bytes, "f", b"x" * (17 << 20)) == (OSError, errno.ENOSPC)
        assert (image.info().label, image.listdir()) == ("é", [])


def test_a_forgotten_image_commits_and_warns(file):
    image = btreefs.Image(file, "r+")
    cycle = [image, image.open("log", "w")]
    cycle.append(cycle)
    cycle[1].write("buffered")
    with pytest.warns(ResourceWarning, match="unclosed image"):
        del image, cycle
        gc.collect()
    assert btreefs.Image(file).read_text("log") == "buffered"


def test_an_image_that_is_open_at_exit_commits(file):
    code = """
        import btreefs, sys, threading, time
        image = btreefs.Image(sys.argv[1], "r+")
        log = image.open("log", "w")
        log.write("buffered")
        threading.Thread(target=lambda kept=image: time.sleep(999), daemon=True).start()
    """
    assert run_python(code, file).returncode == 0
    assert btreefs.Image(file).read_text("log") == "buffered"


@pytest.mark.parametrize(
    "start",
    [
        "kept = btreefs.Image(sys.argv[1], 'r+').__enter__(); kept.write_text('half', '')",
        "kept = BtreefsFileSystem(sys.argv[1]); kept.start_transaction(); kept.pipe('half', b'')",
    ],
)
def test_a_batch_that_is_unfinished_at_exit_is_dropped(file, start):
    code = f"import btreefs, sys; from btreefs.fsspec import BtreefsFileSystem; {start}"
    assert run_python(code, file).returncode == 0
    assert not btreefs.Image(file).exists("half")


def test_closing_commits_nothing_if_a_buffer_cannot_be_written(tmp_path):
    with btreefs.Image(tmp_path / "full", "x", cap_bytes=2 << 20) as image:
        image.write_text("file", "old")
    image = btreefs.Image(tmp_path / "full", "r+")
    unwritten = image.open("file", "wb", 8 << 20)
    unwritten.write(bytes(range(256)) * 20_000)
    assert outcome(image.close) == (OSError, errno.ENOSPC)
    assert btreefs.Image(tmp_path / "full").read_text("file") == "old"


@pytest.mark.parametrize("end", ["close", "abandon"])
def test_closing_under_busy_threads_only_raises(file, end):
    def work(image, number, started):
        with contextlib.suppress(ValueError):
            while True:
                started.set()
                image.write_bytes(f"t/{number}", image.read_bytes("large")[:5000])
                with image.open(f"t/{number}", "r+b") as opened:
                    opened.write(opened.read())
                image.read_many(["large", "labels.csv"])

    for _ in range(20):
        image, started = btreefs.Image(file, "r+"), threading.Event()
        with ThreadPoolExecutor(4) as pool:
            workers = [pool.submit(work, image, number, started) for number in range(3)]
            started.wait()
            workers.append(pool.submit(getattr(image, end)))
            getattr(image, end)()
        assert [worker.result() for worker in workers] == [None] * 4
    assert btreefs.check(file).clean


def test_close_and_fork_while_another_thread_is_in_a_read(file):
    gate, inside, proceed = Gate(file), threading.Event(), threading.Event()
    image = btreefs.Image(gate)
    gate.hook = lambda: (inside.set(), proceed.wait())

    def in_child():
        gate.hook = lambda: None
        data = image.read_bytes("train/cat/1.jpg")
        image.close()
        return data == b"meow"

    with ThreadPoolExecutor(2) as pool:
        reading = pool.submit(image.read_bytes, "train/cat/1.jpg")
        inside.wait()
        try:
            assert holds_in_child(in_child)
            closing = pool.submit(image.close)
            while outcome(image.info) != (ValueError, None):
                time.sleep(0.001)
            assert not closing.done()
        finally:
            proceed.set()
    assert (reading.result(), image.closed) == (b"meow", True)


def test_a_writable_image_stays_the_parents(image):
    def in_child():
        refused = outcome(image.write_bytes, "child", b"")
        image.close()
        return refused == (OSError, errno.EBADF)

    with image.open("log", "w") as log:
        log.write("once")
        assert holds_in_child(in_child)
    image.commit()
    assert image.read_text("log") == "once"
    assert outcome(pickle.dumps, image) == (TypeError, None)


def test_a_pickle_opens_the_same_image_from_another_directory(file, monkeypatch):
    monkeypatch.chdir(file.parent)
    image = btreefs.Image(file.name)
    monkeypatch.chdir("/")
    assert pickle.loads(pickle.dumps(image)).read_bytes("train/cat/1.jpg") == b"meow"


def test_a_pickle_refuses_a_replaced_image(file):
    image, copy = btreefs.Image(file), shutil.copy(file, file.with_name("copy"))
    with btreefs.Image(copy, "r+") as twin:
        twin.write_bytes("train/cat/1.jpg", b"woof")
    copy.replace(file)
    assert outcome(pickle.loads, pickle.dumps(image)) == (OSError, errno.ESTALE)


def test_an_image_can_be_read_from_a_file_object(file):
    with open(file, "rb") as opened:
        for source in opened, io.BytesIO(file.read_bytes()):
            assert btreefs.Image(source).read_many(["train/cat/1.jpg"] * 3) == [b"meow"] * 3


def test_a_readers_exception_is_passed_on(file):
    gate = Gate(file)
    image = btreefs.Image(gate)

    def fail_with(error):
        def hook():
            raise error

        gate.hook = hook

    fail_with(FileNotFoundError("gone"))
    for call in lambda: image.exists("large"), lambda: image.read_many(["large"] * 50):
        with pytest.raises(OSError, match="gone") as caught:
            call()
        assert (caught.value.errno, type(caught.value.__cause__)) == (errno.EIO, FileNotFoundError)
    fail_with(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        btreefs.Image(gate)
    gate.hook = image.close
    with pytest.raises(OSError, match="own callback"):
        image.read_bytes("large")
    gate.hook = lambda: None
    assert len(image.read_bytes("large")) == 700_000


@pytest.mark.parametrize(
    ("change", "warns"),
    [
        ("image.write_text('new', '')", True),
        ("log = image.open('large', 'a'); log.write('buffered')", True),
        ("[image.write_text(f'{n}', '') for n in range(20000)]", True),
        ("image.write_text('new', ''); image.commit()", False),
    ],
)
def test_an_exit_that_drops_changes_says_so(file, change, warns):
    code = f"""
        import btreefs, sys
        with btreefs.Image(sys.argv[1], "r+", cache_bytes=1 << 20) as image:
            {change}
            sys.exit(0)
    """
    assert ("drops the changes" in run_python(code, file).stderr) == warns
    assert btreefs.Image(file).exists("new") != warns


def test_a_worker_of_multiprocessing_commits_at_its_end(file):
    code = """
        import btreefs, multiprocessing, sys
        def work():
            global image
            image = btreefs.Image(sys.argv[1], "r+")
            image.write_text("result", "42")
        multiprocessing.get_context("fork").Process(target=work).start()
    """
    assert run_python(code, file).returncode == 0
    assert btreefs.Image(file).read_text("result") == "42"


def test_a_path_of_another_image_is_refused(image, tmp_path):
    other = btreefs.Path(btreefs.Image(shutil.copy(image.name, tmp_path / "other")), "large")
    for call in (
        image.remove,
        image.read_bytes,
        image.exists,
        image.open,
        image.realpath,
        lambda path: image.read_many([path]),
        lambda path: image.copyfile(path, "copy"),
        lambda path: list(image.walk(path)),
        btreefs.Path(image, "labels.csv").rename,
    ):
        assert outcome(call, other) == (OSError, errno.EXDEV)


def test_a_truncated_image_is_damaged(file):
    file.write_bytes(file.read_bytes()[:140_000])
    for call in btreefs.Image, btreefs.check:
        assert outcome(call, file) == (btreefs.DamageError, errno.EBADMSG)


def test_a_copy_names_the_snapshot_that_is_missing(image):
    with pytest.raises(FileNotFoundError, match="no snapshot named 'none'"):
        image.copyfile("large", "copy", snapshot="none")
