"""Image: opening, committing, closing and pickling, and what concerns an image as a whole."""

from __future__ import annotations

import atexit
import contextlib
import errno
import functools
import os
import sys
import warnings
import weakref
from collections.abc import Callable, Iterable
from typing import IO, Any, Literal, TypeVar, overload
from uuid import UUID

from . import _native
from ._file import open_file, parse_mode
from ._jobs import Listener, write_all
from ._readers import is_path, name_of, reader_for
from ._tree import Tree
from ._types import (
    HostPath,
    ImageWarning,
    Info,
    InnerPath,
    Progress,
    RangeReader,
    Snapshot,
    decode,
    encode,
    os_error,
    to_datetime,
)

_Self = TypeVar("_Self", bound="Image")

_writers: weakref.WeakValueDictionary[int, Image] = weakref.WeakValueDictionary()


class Image(Tree):
    """A btreefs image, which any thread may use.

    `file` is a path, or for reading also a seekable binary file or a RangeReader. `mode` is "r" to
    read, "r+" to write too, or "x" to create. An image has one writer at most, and any number of
    readers. Each sees the last commit as of its opening, until `refresh`.

    Changes reach the image all together, at `commit`, at `close`, and on leaving `with`. Leaving it
    by an exception drops them. A read-only Image can be forked and pickled.

    compress:    "zstd", "zstd:LEVEL" or "none", for new data; with "x", also the image's default
    snapshot:    read this one instead of the live tree
    label:       with "x", a name of up to 63 bytes
    uuid:        with "x", this one instead of a random one
    cap_bytes:   with "x", the most that the image may grow to
    cache_bytes: the most that is kept of directories and inodes; by default 256 MiB
    """

    name: str
    mode: str = "r"
    _all_or_nothing = False  # in `with` or a transaction, so only its end may commit

    def __init__(
        self,
        file: HostPath | IO[bytes] | RangeReader,
        mode: str = "r",
        *,
        compress: str | None = None,
        snapshot: str | None = None,
        label: str | None = None,
        uuid: UUID | str | None = None,
        cap_bytes: int | None = None,
        cache_bytes: int | None = None,
    ) -> None:
        if self._is_open():
            raise ValueError("the image is open already")
        if mode not in ("r", "r+", "x"):
            raise ValueError(f"an image's mode is 'r', 'r+' or 'x', not {mode!r}")
        if mode != "r" and snapshot is not None:
            raise ValueError("a snapshot can only be read")
        if mode != "x" and (label, uuid, cap_bytes) != (None, None, None):
            raise ValueError("label, uuid and cap_bytes are for a new image, with mode 'x'")
        self.mode, self._pid = mode, os.getpid()
        self._options = {"snapshot": snapshot, "cache_bytes": cache_bytes}
        self._written: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
        self._source: Any = file

        identity = None if uuid is None else UUID(str(uuid)).bytes
        commit = vars(self).pop("_pickled_commit", None)
        options = compress, snapshot, label, identity, cap_bytes or 0, cache_bytes or 0, commit
        if is_path(file):
            path = os.fspath(self._source)
            self.name = os.fsdecode(path)
            self._open(path, os.fsencode(path), mode, 0, *options)
            self._source = os.path.realpath(self.name)
        else:
            reader = reader_for(file)
            if mode != "r":
                raise ValueError("an image can be written only by its path")
            self._read_range = reader.read_range  # the extension calls it
            self.name = name_of(file)
            self._open(self.name, encode(self.name), "reader", int(reader.size), *options)

        if mode != "r":
            _writers[id(self)] = self
            if "multiprocessing.util" in sys.modules:
                _commit_when_worker_ends(self._pid)
        if self.info().may_be_stale:
            message = f"{self.name}: the superblocks are damaged, and the last commit may be lost"
            warnings.warn(f"{message}; run btreefsck", ImageWarning, stacklevel=2)

    def __repr__(self) -> str:
        state = "closed" if self.closed else f"mode={self.mode!r}"
        return f"<btreefs.Image {getattr(self, 'name', None)!r} {state}>"

    @property
    def closed(self) -> bool:
        """Whether the image has been closed."""
        return not self._is_open()

    def info(self) -> Info:
        """Describe the image as a whole."""
        label, uuid, created, stale, uncommitted, *numbers = self._info()
        names = decode(label), UUID(bytes=uuid)
        return Info(*names, to_datetime(created), bool(stale), bool(uncommitted), *numbers)

    @overload
    def open(
        self,
        path: InnerPath,
        mode: Literal["r", "w", "x", "a", "r+", "w+", "x+", "a+", "rt", "wt"] = ...,
        buffering: int = ...,
        encoding: str | None = ...,
        errors: str | None = ...,
        newline: str | None = ...,
    ) -> IO[str]: ...
    @overload
    def open(
        self,
        path: InnerPath,
        mode: Literal["rb", "wb", "xb", "ab", "r+b", "w+b"],
        buffering: int = ...,
    ) -> IO[bytes]: ...
    @overload
    def open(
        self,
        path: InnerPath,
        mode: str,
        buffering: int = ...,
        encoding: str | None = ...,
        errors: str | None = ...,
        newline: str | None = ...,
    ) -> IO[Any]: ...
    def open(
        self,
        path: InnerPath,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> IO[Any]:
        """As the built-in `open`, but text is UTF-8 by default, and creating makes the parents."""
        writes = parse_mode(mode)[:2] != ("r", False)
        if writes and self.mode == "r" and not self.closed:
            raise os_error(errno.EROFS, path)
        file: IO[Any] = open_file(self, path, mode, buffering, encoding, errors, newline)
        if writes:
            self._written[id(file)] = file
        return file

    def _is_writer(self) -> bool:
        return self.mode != "r" and self._is_open() and self._pid == os.getpid()

    def _flush(self) -> None:
        """Empty the buffers of the files that are being written, all of them even if one fails."""
        if not self._is_writer():
            return
        with contextlib.ExitStack() as stack:
            for reference in self._written.valuerefs():
                stack.callback(_flush_file, reference())

    def commit(self) -> None:
        """Make all changes so far durable, those in the buffers of open files too."""
        self._flush()
        self._commit()

    def refresh(self) -> None:
        """Move a read-only Image on to the newest commit. No file may be open."""
        self._refresh()

    def discard(self) -> None:
        """Drop all changes since the last commit, and go on from there. No file may be open."""
        self._discard()

    def close(self) -> None:
        """Commit, and close the image and its files. Waits for calls in other threads to end.

        If a file's buffer cannot be written, nothing is committed.
        """
        flushed = False
        try:
            self._flush()
            flushed = True
        finally:
            self._release(commit=flushed)

    def abandon(self) -> None:
        """Close, and drop what was not committed."""
        self._release(commit=False)

    def _release(self, commit: bool) -> None:
        try:
            self._close(commit)
        finally:
            if self.closed and self.mode != "r":
                for reference in self._written.valuerefs():
                    _let_go(reference())

    def __enter__(self: _Self) -> _Self:
        if self.closed:
            raise ValueError("I/O operation on closed image")
        self._all_or_nothing = True
        return self

    def __exit__(self, exception_type: type[BaseException] | None, *_: object) -> None:
        if exception_type is None:
            self.close()
            return
        # These two leave no traceback, so nothing else would tell of the loss.
        is_quiet = issubclass(exception_type, (SystemExit, GeneratorExit))
        loses_changes = is_quiet and self._has_changes()
        self.abandon()
        if loses_changes:
            message = f"{self.name}: left 'with' by {exception_type.__name__}, which drops the "
            warnings.warn(f"{message}changes; commit() first to keep them", ImageWarning, 2)

    def _has_changes(self) -> bool:
        with contextlib.suppress(OSError):
            self._flush()
        return self._is_writer() and self.info().uncommitted

    def __del__(self, warn: Any = warnings.warn, getpid: Any = os.getpid) -> None:
        # The defaults outlive the module's globals at exit.
        if self.mode != "r" and self._is_open() and self._pid == getpid():
            self._close(not self._all_or_nothing)
            fate = "abandoned" if self._all_or_nothing else "committed"
            warn(f"unclosed image {self.name!r}; it has been {fate}", ResourceWarning, source=self)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.mode != "r":
            raise TypeError("cannot pickle a writable Image: an image has only one writer")
        added = {key: value for key, value in vars(self).items() if key not in _OWN_ATTRIBUTES}
        return (
            _reopen,
            (type(self), self._source, self._options, self._get_commit(), self.info().snapshot_id),
            added or None,
        )

    def snapshots(self) -> list[Snapshot]:
        """Return the snapshots, the oldest first."""
        rows: list[tuple[Any, ...]] = []
        self._snapshots(lambda *row: rows.append(row))
        return [
            Snapshot(decode(name), to_datetime(at), size, bool(damaged), bool(branched))
            for _, name, at, size, damaged, branched in rows
        ]

    def create_snapshot(self, name: str) -> None:
        """Commit, and keep the tree as it is now under `name`."""
        self._flush()
        self._snapshot_create(name)

    def delete_snapshot(self, name: str, *, break_branches: bool = False) -> None:
        """Commit, and delete a snapshot. One that has branches needs `break_branches`."""
        self._flush()
        self._snapshot_delete(name, _native.BREAK_BRANCHES if break_branches else 0)

    def rollback_to(
        self, name: str, *, delete_newer: bool = False, break_branches: bool = False
    ) -> None:
        """Make a snapshot the live tree, and commit. No file may be open.

        If there are newer snapshots it needs `delete_newer`, and if those have branches,
        `break_branches` too. To drop just the changes since the last commit, use `discard`.
        """
        flags = _native.DELETE_NEWER if delete_newer else 0
        self._snapshot_rollback(name, flags | (_native.BREAK_BRANCHES if break_branches else 0))

    def import_from(
        self,
        source: HostPath,
        path: InnerPath = "/",
        *,
        exclude: str | Iterable[str] = (),
        encoding: str | None = None,
        threads: int = 0,
        owner: tuple[int, int] | None = None,
        no_end_marker: bool = False,
        progress: Callable[[Progress], object] | None = None,
        notice: Callable[[str], object] | None = None,
    ) -> None:
        """Copy a directory or an archive of the host into `path`, as `btreefsctl import` does.

        An exception from `progress` cancels. After an import that has stopped part way, nothing
        can be changed or committed until `discard`, so commit first what must not be lost with it.
        Without `notice`, notices become ImageWarnings.
        """
        uid, gid = owner or (0, 0)
        if not all(0 <= number < 2**32 for number in (uid, gid, threads)):
            raise ValueError("owner or threads is out of range")
        patterns = tuple(map(encode, [exclude] if isinstance(exclude, str) else exclude))
        options = patterns, encoding, threads, owner is not None, uid, gid, no_end_marker
        self._import(Listener(progress, notice), os.fsencode(source), path, *options)

    def export_to(
        self,
        dest: HostPath,
        path: InnerPath = "/",
        *,
        progress: Callable[[Progress], object] | None = None,
        notice: Callable[[str], object] | None = None,
    ) -> None:
        """Copy `path` to a new archive or directory of the host, as `btreefsctl export` does.

        An entry that is left out gets a notice, and the call ends in an OSError with ENOMSG.
        """
        self._flush()
        self._export(Listener(progress, notice), path, os.fsencode(dest))

    def send(
        self,
        name: str,
        stream: IO[bytes],
        *,
        since: str | None = None,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        """Write a snapshot to a binary file, for btreefs.receive or `btreefsctl receive`.

        With `since`, write only what differs from that older snapshot.
        """
        self._send(Listener(progress, None), name, since, lambda data: write_all(stream, data))


_OWN_ATTRIBUTES = {
    "name",
    "mode",
    "_all_or_nothing",
    "_pid",
    "_options",
    "_written",
    "_source",
    "_read_range",
}


def _flush_file(file: Any) -> None:
    with contextlib.suppress(ValueError):  # it is closed
        if file is not None:
            file.flush()


def _let_go(file: Any) -> None:
    """The layers of a file whose image is closed count as closed, and never close the raw file."""
    with contextlib.suppress(ValueError):  # it has been detached
        for attribute in "buffer", "raw":
            file = getattr(file, attribute, file)
        if file is not None:
            file.close()


def _reopen(
    cls: type[Image], source: Any, options: dict[str, Any], commit: bytes, snapshot_id: int
) -> Image:
    image = cls.__new__(cls)
    vars(image)["_pickled_commit"] = commit
    try:
        Image.__init__(image, source, **options)
    except OSError as error:
        if error.errno != errno.ESTALE or not snapshot_id:
            raise
        Image.__init__(image, source, **options)  # a snapshot is the same at every commit
        if image.info().snapshot_id != snapshot_id:
            image.close()
            raise
    return image


@functools.cache
def _commit_when_worker_ends(_pid: int) -> None:
    """A forked process of multiprocessing ends without calling the handlers of atexit."""
    sys.modules["multiprocessing.util"].Finalize(None, _commit_all, exitpriority=0)


@atexit.register
def _commit_all() -> None:
    """Python need not finalize what is alive at exit. Later handlers may still use the images."""
    with contextlib.ExitStack() as stack:
        for reference in _writers.valuerefs():
            image = reference()
            if image is not None and image._is_writer() and not image._all_or_nothing:
                stack.callback(image.commit)
