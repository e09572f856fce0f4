"""The methods of Image that mirror `os`, `os.path` and `shutil`."""

from __future__ import annotations

import errno
import os
import posixpath
import stat
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, overload

from . import _native
from ._types import (
    BILLION,
    Buffer,
    InnerPath,
    as_text,
    decode,
    encode,
    os_error,
    plain,
    plain_in,
    to_stat_result,
)

# These mean that a path leads nowhere. Damage and I/O errors never pass for that.
ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)


def _follow(follow_symlinks: bool) -> int:
    return 0 if follow_symlinks else _native.NOFOLLOW


class Tree(_native.Image):
    """Files, directories and their attributes, by path."""

    def read_text(
        self, path: InnerPath, encoding: str | None = None, errors: str | None = None
    ) -> str:
        """Return a file's text, by default as UTF-8, with universal newlines."""
        text = self.read_bytes(path).decode(encoding or "utf-8", errors or "strict")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def read_many(self, paths: Iterable[InnerPath]) -> list[bytes]:
        """Return the files' contents in order. From slow storage, up to 32 are read at once."""
        if isinstance(paths, (str, bytes)):
            raise TypeError("read_many takes many paths; read_bytes takes one")
        return self._read_many(tuple(paths))

    def write_bytes(self, path: InnerPath, data: Buffer) -> int:
        """Make `data` a file's contents, all or nothing. Makes the parents."""
        return self._write_file(path, data, _native.PARENTS)

    def write_text(
        self, path: InnerPath, data: str, encoding: str | None = None, errors: str | None = None
    ) -> int:
        """Write text, by default as UTF-8, as `write_bytes` does."""
        self.write_bytes(path, str.encode(data, encoding or "utf-8", errors or "strict"))
        return len(data)

    def truncate(self, path: InnerPath, length: int) -> None:
        """Cut a file, or extend it with a hole."""
        self._file_truncate(self._file_open(path, 0), length)

    @overload
    def listdir(self, path: bytes) -> list[bytes]: ...  # type: ignore[misc]
    @overload
    def listdir(self, path: InnerPath = ...) -> list[str]: ...
    def listdir(self, path: InnerPath = "/") -> list[Any]:
        """Return a directory's names, in no particular order."""
        names = self._list(path)
        return list(map(encode, names)) if isinstance(plain(path), bytes) else names

    def scandir(self, path: InnerPath = "/") -> Listing:
        """Return an iterator over a directory's entries."""
        return Listing(self, plain(path), self._scan(path))

    def walk(
        self,
        top: InnerPath = "/",
        topdown: bool = True,
        onerror: Callable[[OSError], object] | None = None,
        followlinks: bool = False,
    ) -> Iterator[tuple[Any, list[Any], list[Any]]]:
        """As `os.walk`, but without `onerror` damage raises, and is not skipped in silence."""
        # A directory that is its own ancestor, through a symlink or damage, would never end.
        pending: list[tuple[Any, tuple[int, ...]]] = [(plain_in(self, top), ())]
        while pending:
            path, ancestors = pending.pop()
            if isinstance(path, tuple):
                yield path[0], path[1], path[2]
                continue
            try:
                inode = self._stat(path, 0)[1]
                if inode in ancestors:
                    raise os_error(errno.ELOOP if followlinks else errno.EBADMSG, path)
                directories: list[Any] = []
                files: list[Any] = []
                for entry in self.scandir(path):
                    (directories if entry.is_dir() else files).append(entry.name)
            except OSError as error:
                if onerror:
                    onerror(error)
                elif error.errno not in ABSENT:
                    raise
                continue
            if topdown:
                yield path, directories, files
            else:
                pending.append(((path, directories, files), ()))
            for name in reversed(directories):
                below = posixpath.join(path, name)
                if followlinks or not self.islink(below):
                    pending.append((below, (*ancestors, inode)))

    def mkdir(self, path: InnerPath, mode: int = 0o755) -> None:
        """Make a directory. No umask applies."""
        self._mkdir(path, mode & 0o7777, 0)

    def makedirs(self, name: InnerPath, mode: int = 0o755, exist_ok: bool = False) -> None:
        """Make a directory and its parents."""
        if not exist_ok and self.lexists(name):
            raise os_error(errno.EEXIST, name)
        self._mkdir(name, mode & 0o7777, _native.PARENTS)

    def mknod(self, path: InnerPath, mode: int = 0o600, device: int = 0) -> None:
        """Make a FIFO, a socket, a device or an empty file, as the type in `mode` says."""
        self._mknod(path, mode, os.major(device), os.minor(device))

    def mkfifo(self, path: InnerPath, mode: int = 0o644) -> None:
        """Make a FIFO."""
        self.mknod(path, stat.S_IFIFO | mode & 0o7777)

    def remove(self, path: InnerPath) -> None:
        """Remove anything but a directory."""
        self._remove(path, 0)

    unlink = remove

    def rmdir(self, path: InnerPath) -> None:
        """Remove an empty directory."""
        self._remove(path, _native.DIRECTORY)

    def rmtree(self, path: InnerPath) -> None:
        """Remove a directory with all that it holds."""
        if not stat.S_ISDIR(self.lstat(path).st_mode):
            raise os_error(errno.ENOTDIR, path)
        self._remove(path, _native.RECURSIVE)

    def rename(self, src: InnerPath, dst: InnerPath) -> None:
        """Move `src` to `dst`, which it replaces."""
        self._rename(src, dst)

    replace = rename

    def link(self, src: InnerPath, dst: InnerPath) -> None:
        """Give `src` the second name `dst`."""
        self._link(src, dst)

    def copyfile(self, src: InnerPath, dst: InnerPath, *, snapshot: str | None = None) -> None:
        """Give `dst` the contents of `src`, which may be in a snapshot. Makes the parents.

        In format 2 both then share the data.
        """
        self._copy(src, dst, snapshot)

    def symlink(self, src: InnerPath, dst: InnerPath) -> None:
        """Make `dst` a symlink to `src`."""
        self._symlink(src, dst)

    @overload
    def readlink(self, path: bytes) -> bytes: ...  # type: ignore[misc]
    @overload
    def readlink(self, path: InnerPath) -> str: ...
    def readlink(self, path: InnerPath) -> str | bytes:
        """Return a symlink's target."""
        target = self._readlink(path)
        return target if isinstance(plain(path), bytes) else decode(target)

    def realpath(self, path: InnerPath, *, strict: bool = False) -> str:
        """Return the path from the root, without symlinks and dots."""
        resolved, pending, links = "/", as_text(plain_in(self, path)).split("/")[::-1], 0
        while pending:
            step = posixpath.normpath(posixpath.join(resolved, pending.pop()))
            if not self.islink(step):
                resolved = step
                continue
            links += 1
            if links > 40:
                raise os_error(errno.ELOOP, path)
            target = self.readlink(step)
            resolved = "/" if target.startswith("/") else resolved
            pending += target.split("/")[::-1]
        if strict:
            self.stat(path)
        return resolved

    def stat(self, path: InnerPath, *, follow_symlinks: bool = True) -> os.stat_result:
        """Return the attributes. `st_dev` is 0."""
        return to_stat_result(self._stat(path, _follow(follow_symlinks)))

    def lstat(self, path: InnerPath) -> os.stat_result:
        """Return the attributes, of a symlink its own."""
        return self.stat(path, follow_symlinks=False)

    def _type(self, path: InnerPath, follow_symlinks: bool = True) -> int:
        try:
            return stat.S_IFMT(self._stat(path, _follow(follow_symlinks))[0])
        except OSError as error:
            if error.errno not in ABSENT:
                raise
            return 0

    def exists(self, path: InnerPath) -> bool:
        """Whether the path leads anywhere. Damage raises, here and in the other tests."""
        return self._type(path) != 0

    def lexists(self, path: InnerPath) -> bool:
        """The same, but a broken symlink exists."""
        return self._type(path, False) != 0

    def isdir(self, path: InnerPath) -> bool:
        """Whether the path leads to a directory."""
        return self._type(path) == stat.S_IFDIR

    def isfile(self, path: InnerPath) -> bool:
        """Whether the path leads to a regular file."""
        return self._type(path) == stat.S_IFREG

    def islink(self, path: InnerPath) -> bool:
        """Whether the path is a symlink."""
        return self._type(path, False) == stat.S_IFLNK

    def getsize(self, path: InnerPath) -> int:
        """Return a file's size."""
        return self._stat(path, 0)[5]

    def chmod(self, path: InnerPath, mode: int, *, follow_symlinks: bool = True) -> None:
        """Set the permissions. They are kept, but not checked."""
        self._set_stat(path, _follow(follow_symlinks), _native.SET_MODE, mode & 0o7777)

    def chown(self, path: InnerPath, uid: int, gid: int, *, follow_symlinks: bool = True) -> None:
        """Set the owner and the group; -1 keeps one."""
        if not (-1 <= uid < 2**32 and -1 <= gid < 2**32):
            raise OverflowError("uid or gid is out of range")
        fields = (uid != -1) * _native.SET_UID | (gid != -1) * _native.SET_GID
        self._set_stat(path, _follow(follow_symlinks), fields, 0, uid, gid)

    def utime(
        self,
        path: InnerPath,
        times: tuple[float, float] | None = None,
        *,
        ns: tuple[int, int] | None = None,
        follow_symlinks: bool = True,
    ) -> None:
        """Set the times of access and modification, by default to now."""
        if times and ns:
            raise ValueError("utime takes either 'times' or 'ns', but not both")
        if times:
            atime, mtime = (int(each // 1) * BILLION + int(each % 1 * BILLION) for each in times)
        else:
            atime, mtime = ns or (time.time_ns(),) * 2
        fields, flags = _native.SET_ATIME | _native.SET_MTIME, _follow(follow_symlinks)
        self._set_stat(path, flags, fields, 0, 0, 0, divmod(atime, BILLION), divmod(mtime, BILLION))

    def getxattr(
        self, path: InnerPath, attribute: str | bytes, *, follow_symlinks: bool = True
    ) -> bytes:
        """Return an extended attribute."""
        return self._get_xattr(path, _follow(follow_symlinks), attribute)

    def listxattr(self, path: InnerPath, *, follow_symlinks: bool = True) -> list[str]:
        """Return the names of the extended attributes."""
        return decode(self._list_xattrs(path, _follow(follow_symlinks))).split("\0")[:-1]

    def setxattr(
        self,
        path: InnerPath,
        attribute: str | bytes,
        value: Buffer,
        flags: int = 0,
        *,
        follow_symlinks: bool = True,
    ) -> None:
        """Set an extended attribute. `flags` is 0, `os.XATTR_CREATE` or `os.XATTR_REPLACE`."""
        ours = {0: 0, os.XATTR_CREATE: _native.EXCLUSIVE, os.XATTR_REPLACE: _native.XATTR_REPLACE}
        if flags not in ours:
            raise os_error(errno.EINVAL, path)
        self._set_xattr(
            path, _follow(follow_symlinks) | ours[flags], attribute, bytes(memoryview(value))
        )

    def removexattr(
        self, path: InnerPath, attribute: str | bytes, *, follow_symlinks: bool = True
    ) -> None:
        """Remove an extended attribute."""
        self._remove_xattr(path, _follow(follow_symlinks), attribute)


class DirEntry:
    """As `os.DirEntry`. `name` and `path` are bytes if the directory's path was."""

    __slots__ = ("_directory", "_inode", "_tree", "_type", "name")

    def __init__(self, tree: Tree, directory: Any, name: str, inode: int, type_: int) -> None:
        self._tree, self._directory, self._inode, self._type = tree, directory, inode, type_
        self.name: Any = encode(name) if isinstance(directory, bytes) else name

    def __repr__(self) -> str:
        return f"<btreefs.DirEntry {self.name!r}>"

    @property
    def path(self) -> Any:
        """The directory's path, joined with the name."""
        return posixpath.join(self._directory, self.name)

    def inode(self) -> int:
        """Return the inode's number."""
        return self._inode

    def _is(self, type_: int, follow_symlinks: bool) -> bool:
        if follow_symlinks and self._type == stat.S_IFLNK:
            return self._tree._type(self.path) == type_
        return self._type == type_

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        """Whether it is a directory."""
        return self._is(stat.S_IFDIR, follow_symlinks)

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        """Whether it is a regular file."""
        return self._is(stat.S_IFREG, follow_symlinks)

    def is_symlink(self) -> bool:
        """Whether it is a symlink."""
        return self._type == stat.S_IFLNK

    def stat(self, *, follow_symlinks: bool = True) -> os.stat_result:
        """Return the attributes."""
        return self._tree.stat(self.path, follow_symlinks=follow_symlinks)


class Listing(Iterator[DirEntry]):
    """What `scandir` returns. It works in `with`, as the one from `os` does."""

    def __init__(self, tree: Tree, path: str | bytes, entries: list[tuple[str, int, int]]) -> None:
        self._entries = (DirEntry(tree, path, *entry) for entry in entries)

    def __next__(self) -> DirEntry:
        return next(self._entries)

    def close(self) -> None:
        """End the iteration."""
        self._entries.close()

    def __enter__(self) -> Listing:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
