"""Where the fsspec filesystem gets its Image: from a file that it shares, or from a store."""

from __future__ import annotations

import contextlib
import errno
import os
import threading
import weakref
from collections.abc import Iterator
from typing import Any

from ._image import Image
from ._ranges import BlockCache


class StoreReader:
    """An image on any fsspec filesystem, as a RangeReader that can be forked and pickled."""

    def __init__(self, store: Any, path: str) -> None:
        self._store, self._path = store, path
        self.name = store.unstrip_protocol(path)
        store.invalidate_cache(path)  # a listing may know an earlier size
        size = store.size(path)
        if size is None:
            raise OSError(errno.ESPIPE, "the store does not tell the image's size", self.name)
        self.size: int = size
        self._cache, self._pid = BlockCache(self._fetch_from(store), size), os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        return StoreReader, (self._store, self._path)

    def _fetch_from(self, store: Any) -> Any:
        path = self._path
        return lambda start, end: store.cat_file(path, start=start, end=end)

    def read_range(self, offset: int, size: int) -> bytes:
        if self._pid != os.getpid():  # connections, and requests under way, are the parent's
            remake, arguments = self._store.__reduce__()
            self._cache = BlockCache(self._fetch_from(remake(*arguments)), self.size)
            self._pid = os.getpid()
        return self._cache.read_range(offset, size)


class SharedImage:
    """A local image, for all the filesystems of a process that name it.

    An image has one writer, and in format 1 no readers beside it, but fsspec makes filesystems
    freely and never closes them. So they share one Image, which is opened for writing only while a
    change is under way.
    """

    _all: weakref.WeakValueDictionary[object, SharedImage] = weakref.WeakValueDictionary()
    _all_lock = threading.Lock()

    @classmethod
    def of(cls, file: str, snapshot: str | None) -> SharedImage:
        with cls._all_lock:
            return cls._all.setdefault((file, snapshot), cls(file, snapshot))

    @classmethod
    def _after_fork(cls) -> None:
        cls._all_lock = threading.Lock()
        for shared in list(cls._all.values()):
            shared._reset()

    def __init__(self, file: str, snapshot: str | None) -> None:
        self._file, self._snapshot = file, snapshot
        self._image: Image | None = None
        self._reset()

    def _reset(self) -> None:
        self._changed = threading.Condition()
        self._readers = self._writers = self._waiting = 0
        self._transaction: object = None
        if self._image and self._image.mode != "r":
            self._image = None

    def _close(self, commit: bool = True) -> None:
        """Needs the lock, and lets the readers finish."""
        self._waiting += 1
        try:
            self._changed.wait_for(lambda: self._readers == 0)
        finally:
            self._waiting -= 1
            self._changed.notify_all()
        if self._image and self._writers == 0:
            image, self._image = self._image, None
            image.close() if commit else image.abandon()

    def release(self) -> None:
        """Let go of the file until it is next needed, and so move on to its newest commit."""
        with self._changed:
            self._close()

    @contextlib.contextmanager
    def reading(self) -> Iterator[Image]:
        """The block must be short, and must not use this object again."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting == 0)
            if self._image is None:
                self._image = Image(self._file, snapshot=self._snapshot)
            image = self._image
            self._readers += 1
        try:
            yield image
        finally:
            with self._changed:
                self._readers -= 1
                self._changed.notify_all()

    def begin(
        self, owner: object, create: bool, compress: str | None, transaction: bool = False
    ) -> Image:
        """Start a change, which `end` must follow. A transaction shuts out all other owners."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting == 0)
            is_anothers = self._transaction is not None and self._transaction is not owner
            if is_anothers or (transaction and self._writers):
                raise OSError(
                    errno.EBUSY, "a transaction cannot run beside other changes", self._file
                )
            if self._writers == 0:
                self._close()
            if self._image is None:
                mode = "x" if create and not os.path.lexists(self._file) else "r+"
                self._image = Image(self._file, mode, compress=compress)
            self._writers += 1
            if transaction:
                self._transaction = owner
                self._image._all_or_nothing = True
            return self._image

    def end(self, image: Image, commit: bool = True) -> None:
        """End a change. Without `commit` it is dropped, or goes with others that are under way."""
        with self._changed:
            if image is not self._image:  # a transaction has dropped it
                return
            self._writers -= 1
            if self._writers == 0:
                self._close(commit)
            if commit and not image.closed and self._transaction is None:
                image._commit()  # a flush would wait for files that wait for this lock

    def end_transaction(self, image: Image, commit: bool) -> None:
        with self._changed:
            self._transaction = None
            if commit:
                image._all_or_nothing = False
                self.end(image)
            else:
                image.abandon()
                self._image, self._writers = None, 0


os.register_at_fork(after_in_child=SharedImage._after_fork)
