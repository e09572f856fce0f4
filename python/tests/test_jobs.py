"""Snapshots, import, export, check, and damaged images."""

import contextlib
import errno
import io
import os
import pickle
import random
import signal
import subprocess
import tarfile
import warnings

import pytest

import btreefs
from support import outcome


def test_a_copy_shares_data_also_with_a_snapshot(file):
    data = random.Random(1).randbytes(3 << 20)
    with btreefs.Image(file, "r+") as image:
        image.write_bytes("original", data)
        image.create_snapshot("then")
        used = image.info().used_bytes
        image.copyfile("original", "copies/live")
        image.remove("original")
        image.copyfile("original", "copies/old", snapshot="then")
        assert image.info().used_bytes - used < len(data) / 20
        assert image.read_bytes("copies/live") == image.read_bytes("copies/old") == data
        with pytest.raises(FileNotFoundError):
            image.copyfile("original", "absent")


def test_snapshots_are_sent_through_any_binary_file(file, tmp_path):
    class Slow(io.BytesIO):
        def write(self, data):
            return super().write(data[:5000])

    class Broken(io.BytesIO):
        def read(self, size):
            raise ConnectionResetError

    whole, difference, copy = Slow(), io.BytesIO(), tmp_path / "copy"
    with btreefs.Image(file, "r+") as image:
        image.create_snapshot("old")
        image.rename("large", "moved")
        image.create_snapshot("new")
        image.send("old", whole)
        image.send("new", difference, since="old")
        expected = image.read_bytes("moved")
        with pytest.raises(TypeError):
            image.send("old", io.StringIO())
    with pytest.raises(OSError, match="cut short"):
        btreefs.receive(copy, io.BytesIO(whole.getvalue()[:-1]))
    with pytest.raises(ConnectionResetError):
        btreefs.receive(copy, Broken())
    assert not copy.exists()
    for stream in whole, difference:
        btreefs.receive(copy, io.BytesIO(stream.getvalue()))
    with btreefs.Image(copy) as image:
        assert [snapshot.name for snapshot in image.snapshots()] == ["old", "new"]
        assert image.read_bytes("moved") == expected


def test_snapshots_keep_earlier_states(file):
    with btreefs.Image(file, "r+") as image:
        image.create_snapshot("first")
        image.remove("large")
        image.create_snapshot("second")
        assert [(s.name, s.damaged) for s in image.snapshots()] == [
            ("first", False),
            ("second", False),
        ]
    with btreefs.Image(file, snapshot="first") as image, pickle.loads(pickle.dumps(image)) as twin:
        assert twin.exists("large")
    with btreefs.Image(file, "r+") as image:
        with image.open("labels.csv"):
            assert outcome(image.rollback_to, "second") == (OSError, errno.EBUSY)
        assert outcome(image.rollback_to, "first") == (OSError, errno.ENOTEMPTY)
        image.rollback_to("first", delete_newer=True)
        image.delete_snapshot("first")
        assert (image.exists("large"), image.snapshots()) == (True, [])


def test_export_and_import_make_a_round_trip(image, tmp_path):
    image.export_to(tmp_path / "out.tar.gz")
    with tarfile.open(tmp_path / "out.tar.gz") as archive:
        assert sum(entry.size for entry in archive) == 700_025
    seen = []
    image.import_from(
        tmp_path / "out.tar.gz", "copy", exclude="*.csv", owner=(7, 8), progress=seen.append
    )
    assert sorted(image.listdir("copy")) == ["large", "train"]
    assert image.read_bytes("copy/large") == image.read_bytes("large")
    assert image.stat("copy/large").st_gid == 8
    assert max(progress.files for progress in seen) >= 2


def test_the_programs_read_what_python_wrote(file):
    command = [
        os.path.join(os.environ["BTREEFS_BIN"], "btreefsctl"),
        "cat",
        file,
        "train/cat/1.jpg",
    ]
    assert subprocess.check_output(command) == b"meow"


@pytest.mark.parametrize("job", ["import", "export", "check"])
def test_an_interrupt_cancels_a_job(file, tmp_path, job):
    def interrupt(_):
        signal.raise_signal(signal.SIGINT)

    (tmp_path / "source").mkdir()
    (tmp_path / "source/new").write_bytes(b"new")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with (
        pytest.raises(KeyboardInterrupt),
        btreefs.Image(file, "r+" if job == "import" else "r") as image,
    ):
        if job == "import":
            image.import_from(tmp_path / "source", progress=interrupt)
        elif job == "export":
            image.export_to(tmp_path / "out.tar", progress=interrupt)
        else:
            btreefs.check(file, progress=interrupt)
    signal.signal(signal.SIGINT, previous)
    assert not btreefs.Image(file).exists("new")
    assert not (tmp_path / "out.tar").exists()


def test_a_callback_cannot_use_its_image(image, tmp_path):
    for use in image.close, image.listdir:
        with pytest.raises(RuntimeError, match="own callback"):
            image.export_to(tmp_path / "out.tar", progress=lambda _, use=use: use())
    assert image.exists("large")


def test_damage_raises_and_is_found_and_repaired(damaged, tmp_path):
    with btreefs.Image(damaged) as image:
        assert outcome(image.read_bytes, "large") == (btreefs.DamageError, errno.EBADMSG)
        assert image.read_bytes("train/cat/1.jpg") == b"meow"
        with pytest.warns(btreefs.ImageWarning, match="large"):
            assert outcome(image.export_to, tmp_path / "out") == (OSError, errno.ENOMSG)
    assert btreefs.check(damaged, metadata_only=True).clean
    result = btreefs.check(damaged)
    assert (result.clean, result.findings[0].path) == (False, "/large")
    assert any(finding.is_repair for finding in btreefs.check(damaged, repair=True).findings)
    assert btreefs.check(damaged).clean


def test_a_commit_that_may_be_lost_gets_a_warning(file):
    warned = 0
    for offsets in (0, 65536), (4096, 69632), (0, 4096), (65536, 69632):
        data = bytearray(file.read_bytes())
        for offset in offsets:
            data[offset + 100] ^= 1
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            image = btreefs.Image(io.BytesIO(data))
        assert len(caught) == image.info().may_be_stale
        assert caught or image.exists("large")
        warned += len(caught)
    assert warned > 0


@pytest.mark.filterwarnings("ignore::btreefs.ImageWarning")
def test_a_damaged_image_never_gives_wrong_data(tmp_path):
    files = {f"/{n % 7}/{n}": b"%d" % n * n for n in range(200)}
    with btreefs.Image(tmp_path / "data.img", "x", compress="zstd") as image:
        for path, data in files.items():
            image.write_bytes(path, data)
    whole, rng, refused = (tmp_path / "data.img").read_bytes(), random.Random(1), 200
    used = [at for at, byte in enumerate(whole) if byte and at % 4096 >= 512]
    for _ in range(200):
        data = bytearray(whole)
        data[rng.choice(used)] ^= 0x55
        with contextlib.suppress(btreefs.DamageError), btreefs.Image(io.BytesIO(data)) as image:
            paths = [f"{top}/{name}" for top, _, names in image.walk() for name in names]
            assert dict(zip(paths, image.read_many(paths))) == files
            refused -= 1
    assert refused > 100


def test_check_reads_a_file_object(damaged):
    result = btreefs.check(io.BytesIO(damaged.read_bytes()))
    assert [finding.path for finding in result.findings] == ["/large"]
    with open(damaged, "rb") as file:
        assert outcome(lambda: btreefs.check(file, repair=True)) == (OSError, errno.EROFS)


def test_check_takes_no_failure_of_a_reader_for_damage(file):
    class Failing:
        size = file.stat().st_size

        def read_range(self, offset, size):
            if size > 4096:
                raise TimeoutError
            return file.read_bytes()[offset : offset + size]

    with pytest.raises(OSError) as caught:
        btreefs.check(Failing())
    assert isinstance(caught.value.__cause__, TimeoutError)


def test_discard_goes_back_to_the_last_commit(image):
    image.remove("large")
    with image.open("new", "w"):
        assert outcome(image.discard) == (OSError, errno.EBUSY)
    image.discard()
    image.write_bytes("later", b"1")
    assert sorted(image.listdir()) == ["labels.csv", "large", "later", "train"]
