"""Readers beside the writer."""

import errno
import os
import pickle
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

import btreefs
from support import holds_in_child, outcome


def commit_version(writer, number):
    for _ in range(3):
        writer.write_bytes("version", bytes([number]) * 300_000)
        writer.commit()


def version(reader):
    (number,) = set(reader.read_bytes("version"))
    return number


def test_a_reader_stays_at_its_commit_until_it_is_refreshed(file):
    with btreefs.Image(file, "r+") as writer:
        commit_version(writer, 1)
        reader = btreefs.Image(file)
        commit_version(writer, 2)
        assert version(reader) == 1
        assert writer.info().held_bytes > 0
        with reader.open("version", "rb"):
            assert outcome(reader.refresh) == (OSError, errno.EBUSY)
        reader.refresh()
        assert (version(reader), writer.info().held_bytes) == (2, 0)


def test_a_pickle_opens_the_same_commit_while_it_has_a_reader(file):
    with btreefs.Image(file, "r+") as writer:
        commit_version(writer, 1)
        with btreefs.Image(file) as reader:
            pickled = pickle.dumps(reader)
            commit_version(writer, 2)
            copy = pickle.loads(pickled)
        commit_version(writer, 3)
        assert version(copy) == 1
        copy.refresh()
        assert outcome(pickle.loads, pickled) == (OSError, errno.ESTALE)


def test_other_threads_read_on_through_refreshes(file):
    def follow():
        seen = [0]
        while seen[-1] < 20 and os.path.exists(file):
            seen.append(version(reader))
        return seen

    with btreefs.Image(file, "r+") as writer, ThreadPoolExecutor() as pool:
        commit_version(writer, 0)
        reader = btreefs.Image(file)
        followers = [pool.submit(follow) for _ in range(3)]
        try:
            for number in range(1, 21):
                commit_version(writer, number)
                reader.refresh()
        except BaseException:
            os.remove(file)
            raise
    for follower in followers:
        assert follower.result() == sorted(follower.result())


def test_a_branch_is_written_read_forked_and_sent_home(file, tmp_path):
    branch, stream = tmp_path / "branch.img", tmp_path / "stream"
    with btreefs.Image(file, "r+") as base:
        commit_version(base, 1)
        base.create_snapshot("origin")
        program = os.path.join(os.environ["BTREEFS_BIN"], "btreefsctl")
        subprocess.run([program, "branch", file, "origin", branch], check=True)
        reader = btreefs.Image(branch)
        commit_version(base, 2)
        assert outcome(base.delete_snapshot, "origin") == (OSError, errno.ETXTBSY)
        base.rollback_to("origin")
    with btreefs.Image(branch, "r+") as writer:
        commit_version(writer, 3)
        writer.create_snapshot("later")
    assert holds_in_child(lambda: version(reader) == 1)
    assert version(pickle.loads(pickle.dumps(reader))) == 1
    reader.refresh()
    with reader, stream.open("w+b") as both:
        reader.send("later", both, since="origin")
        both.seek(0)
        btreefs.receive(file, both)
    with btreefs.Image(file) as base:
        assert version(base) == 3
    file.unlink()
    assert outcome(btreefs.Image, branch) == (OSError, errno.ENXIO)


def test_a_snapshot_that_has_a_branch_is_not_deleted_unasked(file, tmp_path):
    with btreefs.Image(file, "r+") as base:
        base.create_snapshot("origin")
        program = os.path.join(os.environ["BTREEFS_BIN"], "btreefsctl")
        subprocess.run([program, "branch", file, "origin", tmp_path / "branch"], check=True)
        base.write_text("dropped", "")
        assert outcome(base.delete_snapshot, "origin") == (OSError, errno.ETXTBSY)
        base.discard()
        base.delete_snapshot("origin", break_branches=True)
        assert not base.exists("dropped")
    assert outcome(btreefs.Image, tmp_path / "branch") == (OSError, errno.ENXIO)


def test_a_rollback_breaks_no_branch_unasked(file, tmp_path):
    with btreefs.Image(file, "r+") as base:
        base.create_snapshot("older")
        base.create_snapshot("origin")
        program = os.path.join(os.environ["BTREEFS_BIN"], "btreefsctl")
        subprocess.run([program, "branch", file, "origin", tmp_path / "branch"], check=True)
        assert [each.branched for each in base.snapshots()] == [False, True]
        with pytest.raises(OSError, match="break_branches"):
            base.rollback_to("older", delete_newer=True)
        assert btreefs.check(tmp_path / "branch").clean
        base.rollback_to("older", delete_newer=True, break_branches=True)
        assert len(base.snapshots()) == 1


def test_a_pickled_snapshot_outlives_its_commit_but_not_itself(file):
    with btreefs.Image(file, "r+") as writer:
        commit_version(writer, 1)
        writer.create_snapshot("name")
        with btreefs.Image(file, snapshot="name") as reader:
            pickled = pickle.dumps(reader)
        commit_version(writer, 2)
        with pickle.loads(pickled) as reader:
            assert version(reader) == 1
        writer.delete_snapshot("name")
        writer.create_snapshot("name")
    assert outcome(pickle.loads, pickled) == (OSError, errno.ESTALE)
