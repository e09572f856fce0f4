"""Images that are given as an object, and not by their path."""

from __future__ import annotations

import io
import os
import threading
from typing import IO, Any, cast

from ._types import RangeReader


class FileReader:
    """Reads ranges of a seekable binary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file, self._lock, self._pid = file, threading.Lock(), os.getpid()
        self.size = file.seek(0, os.SEEK_END)
        # A forked process shares the position of a real file, so that must not be used.
        raw: object = file
        if type(raw) is io.BufferedReader:
            raw = raw.raw
        self._is_real = type(raw) is io.FileIO

    def read_range(self, offset: int, size: int) -> bytes:
        if self._is_real:
            return os.pread(self.file.fileno(), size, offset)
        if self._pid != os.getpid():
            self._lock, self._pid = threading.Lock(), os.getpid()
        with self._lock:
            self.file.seek(offset)
            data = self.file.read(size)
            while len(data) < size and (more := self.file.read(size - len(data))):
                data += more
            return data


def is_path(file: object) -> bool:
    return isinstance(file, (str, bytes, os.PathLike)) and not hasattr(file, "seek")


def reader_for(source: Any) -> RangeReader:
    if hasattr(source, "read_range"):
        return cast(RangeReader, source)
    if isinstance(source, io.TextIOBase) or not hasattr(source, "seek"):
        raise TypeError(
            f"expected a path, a binary file or a RangeReader, not {type(source).__name__}"
        )
    return FileReader(source)


def name_of(source: object) -> str:
    return str(getattr(source, "name", f"<{type(source).__name__}>"))
