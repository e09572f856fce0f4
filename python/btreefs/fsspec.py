"""btreefs as a filesystem of fsspec, which finds it through the package's entry point.

fsspec.open("btreefs://labels.csv::data.img")
fsspec.open("btreefs://train/1.jpg::s3://bucket/data.img")
fsspec.filesystem("btreefs", fo="data.img")
"""

from __future__ import annotations

import contextlib
import errno
import os
import posixpath
import shutil
import stat
import threading
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from fsspec import AbstractFileSystem, filesystem
from fsspec.core import url_to_fs
from fsspec.implementations.local import LocalFileSystem
from fsspec.spec import AbstractBufferedFile
from fsspec.transaction import Transaction

from . import _native
from ._file import BUFFER_BYTES, parse_mode
from ._image import Image
from ._sources import SharedImage, StoreReader
from ._tree import ABSENT
from ._types import os_error, to_datetime

__all__ = ["BtreefsFileSystem"]

_COPY_BYTES = 4 << 20
_TYPES = {stat.S_IFREG: "file", stat.S_IFDIR: "directory"}
# What fsspec and its users give to any filesystem.
_GENERAL_OPTIONS = {
    "asynchronous",
    "auto_mkdir",
    "listings_expiry_time",
    "loop",
    "max_paths",
    "skip_instance_cache",
    "use_listings_cache",
}


class BtreefsFileSystem(AbstractFileSystem):
    """The files in an image. A local image can be written; one on another store is read by ranges.

    Each call that changes something, and each written file as it is closed, commits. A call
    that fails changes nothing, unless another change is under way. Within `with fs.transaction:`
    all changes are committed together, or dropped by an exception.

    fo:       the image's path or URL, or a seekable binary file
    mode:     "a" makes the image at the first change if need be, "r+" does not, "x" makes it now,
              and "r" refuses changes
    target_protocol, target_options: the filesystem that holds the image
    snapshot, compress: as for Image
    """

    protocol = "btreefs"
    root_marker = ""
    cachable = False  # or the image would stay locked for ever

    def __init__(
        self,
        fo: Any,
        mode: str = "a",
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        snapshot: str | None = None,
        compress: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        if unknown := options.keys() - _GENERAL_OPTIONS:
            raise TypeError(f"the btreefs filesystem has no option {min(unknown)!r}")
        if mode not in ("a", "r", "r+", "x"):
            raise ValueError(f"the filesystem's mode is 'a', 'r', 'r+' or 'x', not {mode!r}")
        self._local: SharedImage | None = None
        self._nesting = threading.local()
        self._options: dict[str, Any] = {"snapshot": snapshot, "compress": compress}

        store: Any = None
        if hasattr(fo, "fs") and hasattr(fo, "path") and not hasattr(fo, "seek"):  # an OpenFile
            store, fo = fo.fs, fo.path
        elif target_protocol:
            store, fo = filesystem(target_protocol, **target_options or {}), os.fsdecode(fo)
        elif not hasattr(fo, "seek"):
            store, fo = url_to_fs(os.fsdecode(fo), **target_options or {})

        is_local = isinstance(store, LocalFileSystem)
        if mode in ("r+", "x") and (snapshot is not None or not is_local):
            raise OSError(errno.EROFS, "only the live tree of a local image can be written", fo)
        if is_local:
            self._fo = os.path.realpath(store._strip_protocol(fo))
            if mode == "x":
                Image(self._fo, "x", compress=compress).close()
            elif mode != "a":
                os.stat(self._fo)
            self._local = SharedImage.of(self._fo, snapshot)
            self._local.release()
        else:
            self._remote = Image(fo if store is None else StoreReader(store, fo), snapshot=snapshot)
        self._mode = "r" if snapshot is not None or not is_local else "r+" if mode == "x" else mode

    def __reduce__(self) -> Any:
        if self._local is None:
            return super().__reduce__()
        # By its full path, and without making the image again.
        return type(self), (self._fo, self._mode, "file", None, *self._options.values())

    def __dask_tokenize__(self) -> object:
        return self._fs_token, self._fo if self._local else self._remote.info().uuid.hex

    def close(self) -> None:
        """Let go of a local image, and its commit. Further use opens the newest."""
        if self._local:
            self._local.release()

    @classmethod
    def _strip_protocol(cls, path: Any) -> Any:
        if isinstance(path, list):
            return [cls._strip_protocol(each) for each in path]
        return super()._strip_protocol(path).lstrip("/")

    def _inner(self, path: Any) -> str:
        return f"/{self._strip_protocol(path)}"

    def _reading(self) -> contextlib.AbstractContextManager[Image]:
        return self._local.reading() if self._local else contextlib.nullcontext(self._remote)

    def _begin(self, transaction: bool = False, adds: bool = True) -> tuple[SharedImage, Image]:
        if self._local is None or self._mode == "r":
            raise OSError(
                errno.EROFS, "the image is open read-only; only a local one can be written"
            )
        return self._local, self._local.begin(
            self, adds and self._mode == "a", self._options["compress"], transaction
        )

    @contextlib.contextmanager
    def _writing(self, adds: bool = True) -> Iterator[Image]:
        """Commits once, at the end of the outermost block. Only what `adds` makes the image."""
        shared, image = self._begin(adds=adds)
        depth = getattr(self._nesting, "depth", 0)
        self._nesting.depth = depth + 1
        worked = False
        try:
            yield image
            worked = True
        finally:
            self._nesting.depth = depth
            shared.end(image, commit=worked and depth == 0)

    @property
    def transaction(self) -> Any:
        """A context in which all changes are committed together, or not at all."""
        return self.__dict__.get("_transaction") or _Transaction(self)

    def start_transaction(self) -> Any:
        transaction = self.transaction
        transaction.start()
        return transaction

    def end_transaction(self) -> None:
        self.transaction.complete()

    # Reading

    def info(self, path: Any, **_: Any) -> dict[str, Any]:
        with self._reading() as image:
            return _describe(image, self._inner(path))

    def ls(self, path: Any, detail: bool = True, **_: Any) -> list[Any]:
        top = self._inner(path)
        with self._reading() as image:
            if stat.S_ISDIR(image.stat(top).st_mode):
                paths = [posixpath.join(top, name) for name in sorted(image.listdir(top))]
            else:
                paths = [top]
            return [_describe(image, each) if detail else each[1:] for each in paths]

    # fsspec's own versions of these four take damage, or a busy image, for a missing file.

    def walk(self, path: Any, *args: Any, **options: Any) -> Any:
        if len(args) < 3:
            options.setdefault("on_error", _raise_unless_absent)
        return super().walk(path, *args, **options)

    def _type(self, path: Any) -> int:
        if self._local and not os.path.lexists(self._fo):
            return 0
        with self._reading() as image:
            return image._type(self._inner(path))

    def exists(self, path: Any, **_: Any) -> bool:
        return self._type(path) != 0

    def isdir(self, path: Any) -> bool:
        return self._type(path) == stat.S_IFDIR

    def isfile(self, path: Any) -> bool:
        return self._type(path) == stat.S_IFREG

    def modified(self, path: Any) -> datetime:
        return to_datetime(self.info(path)["mtime"])

    def cat_file(
        self, path: Any, start: int | None = None, end: int | None = None, **_: Any
    ) -> bytes:
        with self._reading() as image:
            if start is None and end is None:
                return image.read_bytes(self._inner(path))
            with image.open(self._inner(path), "rb", 0) as file:
                start, end, _step = slice(start, end).indices(file.seek(0, os.SEEK_END))
                file.seek(start)
                return file.read(max(end - start, 0))

    def cat(
        self, path: Any, recursive: bool = False, on_error: str = "raise", **options: Any
    ) -> Any:
        if isinstance(path, list) and on_error == "raise" and not options:
            paths = self.expand_path(path, recursive=recursive)
            with self._reading() as image:
                return dict(zip(paths, image.read_many(map(self._inner, paths))))
        return super().cat(path, recursive, on_error, **options)

    def _open(
        self,
        path: str,
        mode: str = "rb",
        block_size: Any = None,
        autocommit: bool = True,
        **options: Any,
    ) -> Any:
        kind, updating, _ = parse_mode(mode)
        if kind == "r" and not updating:
            return _ReadFile(self, path, block_size, options)
        shared, image = self._begin()
        try:
            file: Any = image.open(self._inner(path), mode)
        except BaseException:
            shared.end(image, commit=False)
            raise
        file.raw.after_close = lambda: shared.end(image)
        return file

    # Changing

    def mkdir(self, path: Any, create_parents: bool = True, **_: Any) -> None:
        with self._writing() as image:
            if create_parents:
                image.makedirs(self._inner(path))
            else:
                image.mkdir(self._inner(path))

    def makedirs(self, path: Any, exist_ok: bool = False) -> None:
        if not (exist_ok and self.isdir(path)):
            with self._writing() as image:
                image.makedirs(self._inner(path), exist_ok=exist_ok)

    def rmdir(self, path: Any) -> None:
        with self._writing(adds=False) as image:
            image.rmdir(self._inner(path))

    def rm_file(self, path: Any) -> None:
        with self._writing(adds=False) as image:
            image.remove(self._inner(path))

    def rm(self, path: Any, recursive: bool = False, maxdepth: int | None = None) -> None:
        with self._writing(adds=False) as image:
            for each in map(self._inner, path if isinstance(path, list) else [path]):
                # A name that exists is no pattern, whatever it looks like.
                literal = image.lexists(each) and maxdepth is None
                found = [each] if literal else self.expand_path(each, recursive, maxdepth)
                for name in map(self._inner, reversed(found)):
                    if not recursive or not stat.S_ISDIR(image.lstat(name).st_mode):
                        image.remove(name)
                    elif literal:
                        for child in image.listdir(name):
                            image._remove(posixpath.join(name, child), _native.RECURSIVE)
                    if (
                        recursive
                        and name != "/"
                        and image.lexists(name)
                        and not image.listdir(name)
                    ):
                        image.rmdir(name)

    def pipe_file(self, path: Any, value: bytes, mode: str = "overwrite", **_: Any) -> None:
        with self._writing() as image:
            image._write_file(
                self._inner(path), value, _native.PARENTS | _native.EXCLUSIVE * (mode == "create")
            )

    def put_file(
        self, lpath: Any, rpath: Any, callback: Any = None, mode: str = "overwrite", **_: Any
    ) -> None:
        if os.path.isdir(lpath):
            self.makedirs(rpath, exist_ok=True)
            return
        with open(lpath, "rb") as source, self._writing() as image:
            if os.path.samestat(os.fstat(source.fileno()), os.stat(self._fo)):
                raise OSError(errno.EINVAL, "an image cannot be put into itself", lpath)
            if callback:
                callback.set_size(os.fstat(source.fileno()).st_size)
            with image.open(self._inner(rpath), "xb" if mode == "create" else "wb", 0) as dest:
                while data := source.read(_COPY_BYTES):
                    dest.write(data)
                    if callback:
                        callback.relative_update(len(data))

    def cp_file(self, path1: Any, path2: Any, **_: Any) -> None:
        old, new = self._inner(path1), self._inner(path2)
        with self._writing(adds=False) as image:
            if image.isdir(old):
                image.makedirs(new, exist_ok=True)
                return
            if image.exists(new) and image.stat(old).st_ino == image.stat(new).st_ino:
                raise shutil.SameFileError(f"{old!r} and {new!r} are the same file")
            image.copyfile(old, new)

    def mv(self, path1: Any, path2: Any, *args: Any, **options: Any) -> None:
        with self._writing(adds=False) as image:
            if (
                isinstance(path1, list)
                or isinstance(path2, list)
                or not image.lexists(self._inner(path1))
            ):
                super().mv(path1, path2, *args, **options)
                return
            old, new = self._inner(path1), self._inner(path2)
            if old != new and (image.isdir(new) or str(path2).endswith("/")):
                new = posixpath.join(new, posixpath.basename(old))
            image.makedirs(posixpath.dirname(new), exist_ok=True)
            image.rename(old, new)

    def touch(self, path: Any, truncate: bool = True, **_: Any) -> None:
        with self._writing() as image:
            image.open(self._inner(path), "wb" if truncate else "ab").close()
            image.utime(self._inner(path))

    # One commit for all the files.

    def pipe(self, *args: Any, **options: Any) -> Any:
        with self._writing():
            return super().pipe(*args, **options)

    def put(self, *args: Any, **options: Any) -> Any:
        with self._writing():
            return super().put(*args, **options)

    def copy(self, *args: Any, **options: Any) -> Any:
        with self._writing(adds=False):
            return super().copy(*args, **options)


def _raise_unless_absent(error: OSError) -> None:
    if error.errno not in ABSENT:
        raise error


def _describe(image: Image, path: str) -> dict[str, Any]:
    """As on a local disk: a symlink has the size of its target, and one to a file is a file."""
    status = image.lstat(path)
    info: dict[str, Any] = {"name": path[1:], "islink": stat.S_ISLNK(status.st_mode)}
    if info["islink"]:
        info["destination"] = image.readlink(path)
        if image.isfile(path):
            status = image.stat(path)
    info["type"] = _TYPES.get(stat.S_IFMT(status.st_mode), "other")
    for key in "size", "mode", "uid", "gid", "mtime", "ino", "nlink":
        info[key] = getattr(status, "st_" + key)
    return info


class _Transaction(Transaction):
    def __init__(self, fs: BtreefsFileSystem) -> None:
        self.fs: Any = fs
        self.files: list[Any] = []

    def start(self) -> None:
        self._shared, self._image = self.fs._begin(transaction=True)
        self.fs._transaction = self

    def complete(self, commit: bool = True) -> None:
        self.fs._transaction = None
        self._shared.end_transaction(self._image, commit)


class _ReadFile(AbstractBufferedFile):
    """Holds no Image between reads, so that the image can be reopened for a change."""

    def __init__(
        self, fs: BtreefsFileSystem, path: str, block_size: Any, options: dict[str, Any]
    ) -> None:
        with fs._reading() as image:
            image.open(fs._inner(path), "rb", 0).close()  # refuses what is no file
            self._version = _version(image, fs._inner(path))
        self._details = fs.info(path)
        cache = {key: options[key] for key in ("cache_type", "cache_options") if key in options}
        super().__init__(fs, path, "rb", block_size or BUFFER_BYTES, **cache)

    def _fetch_range(self, start: int, end: int) -> bytes:
        data: bytes = self.fs.cat_file(self.path, start, end)
        with self.fs._reading() as image:
            if _version(image, self.fs._inner(self.path)) != self._version:
                raise os_error(errno.ESTALE, self.path)
        return data

    def close(self) -> None:
        super().close()
        self.fs: Any = None  # or a closed file would keep the image locked


def _version(image: Image, path: str) -> object:
    status = image.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns
