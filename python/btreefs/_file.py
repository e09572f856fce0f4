"""Open files: a raw file, under the buffers and the text layer of `io`."""

from __future__ import annotations

import errno
import io
import operator
import os
from collections.abc import Callable
from typing import Any

from . import _native
from ._types import Buffer, InnerPath, os_error, plain

BUFFER_BYTES = 128 << 10  # what is compressed as one

_MAKE = _native.CREATE | _native.PARENTS
_FLAGS = {"r": 0, "w": _MAKE | _native.TRUNCATE, "x": _MAKE | _native.EXCLUSIVE, "a": _MAKE}

# In a cycle of garbage, Python finalizes in any order, and a buffer that comes after its raw file
# or its image is lost. So all but the outermost layer of a file that is written stay alive here.
_inner_layers: dict[RawFile, object] = {}


class RawFile(io.RawIOBase):
    """As `io.FileIO`. It stays the same file if that is renamed or removed."""

    _file: object = None
    after_close: Callable[[], None] | None = None

    def __init__(self, image: _native.Image, path: InnerPath, kind: str, updating: bool) -> None:
        self._image = image
        self._file = image._file_open(path, _FLAGS[kind])
        self._reads, self._writes = kind == "r" or updating, kind != "r" or updating
        self._appends = kind == "a"
        self._position = self._size() if self._appends else 0
        self.name = plain(path)
        self.mode = kind + "b" + "+" * updating

    def __repr__(self) -> str:
        return f"<btreefs file name={self.name!r} mode={self.mode!r}>"

    @property
    def closed(self) -> bool:
        return self._file is None or not self._image._is_open()

    def close(self) -> None:
        self._file = None
        _inner_layers.pop(self, None)
        self.__dict__.pop("_image", None)  # which may now close
        after_close, self.after_close = self.after_close, None
        if after_close:
            after_close()

    def _check(self, allowed: bool = True, action: str = "") -> None:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        if not allowed:
            raise io.UnsupportedOperation(f"File not open for {action}")

    def __getattr__(self, name: str) -> Any:
        if name == "_image":  # another thread has closed the file since _check
            raise ValueError("I/O operation on closed file")
        raise AttributeError(f"a btreefs file has no attribute {name!r}")

    def _size(self) -> int:
        return self._image._file_stat(self._file)[5]

    def readable(self) -> bool:
        self._check()
        return self._reads

    def writable(self) -> bool:
        self._check()
        return self._writes

    def seekable(self) -> bool:
        self._check()
        return True

    def flush(self) -> None:
        self._check()

    def readinto(self, buffer: Buffer) -> int:
        self._check(self._reads, "reading")
        count = self._image._file_readinto(self._file, self._position, buffer)
        self._position += count
        return count

    def read(self, size: int | None = -1) -> bytes:
        self._check(self._reads, "reading")
        left = max(self._size() - self._position, 0)
        wanted = left if size is None or size < 0 else min(size, left)
        data = self._image._file_read(self._file, self._position, wanted)
        self._position += len(data)
        return data

    def readall(self) -> bytes:
        return self.read()

    def write(self, data: Buffer) -> int:
        self._check(self._writes, "writing")
        offset = None if self._appends else self._position
        count, self._position = self._image._file_write(self._file, offset, data)
        return count

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._check()
        position = operator.index(offset)
        if whence == os.SEEK_CUR:
            position += self._position
        elif whence == os.SEEK_END:
            position += self._size()
        elif whence != os.SEEK_SET:
            raise ValueError(f"whence value {whence} unsupported")
        if not 0 <= position < 2**63:
            raise os_error(errno.EINVAL, self.name)
        self._position = position
        return position

    def truncate(self, size: int | None = None) -> int:
        self._check(self._writes, "writing")
        size = self._position if size is None else size
        self._image._file_truncate(self._file, size)
        return size


def parse_mode(mode: str) -> tuple[str, bool, bool]:
    """Return which of "rwxa" it is, whether it has "+", and whether it is binary."""
    letters = set(mode)
    kinds = letters & set(_FLAGS)
    if (
        len(letters) != len(mode)
        or len(kinds) != 1
        or letters - kinds - set("+bt")
        or letters >= set("bt")
    ):
        raise ValueError(f"invalid mode: {mode!r}")
    return kinds.pop(), "+" in letters, "b" in letters


def open_file(
    image: _native.Image,
    path: InnerPath,
    mode: str,
    buffering: int,
    encoding: str | None,
    errors: str | None,
    newline: str | None,
) -> Any:
    """Stack the layers as the built-in `open` does."""
    kind, updating, binary = parse_mode(mode)
    buffering = operator.index(buffering)
    if binary and (encoding, errors, newline) != (None, None, None):
        raise ValueError("binary mode doesn't take an encoding, errors or newline argument")
    if not binary:
        if buffering == 0:
            raise ValueError("can't have unbuffered text I/O")
        encoding = encoding or "utf-8"
        io.TextIOWrapper(
            io.BytesIO(), encoding, errors, newline
        )  # refuses before a file is emptied

    raw = RawFile(image, path, kind, updating)
    if buffering == 0:
        return raw
    layer = (
        io.BufferedRandom if updating else io.BufferedReader if kind == "r" else io.BufferedWriter
    )
    buffered: Any = layer(raw, buffering if buffering > 1 else BUFFER_BYTES)
    if raw.writable():
        _inner_layers[raw] = raw if binary else buffered
    if binary:
        return buffered
    text: Any = io.TextIOWrapper(buffered, encoding, errors, newline, line_buffering=buffering == 1)
    text.mode = mode
    return text
