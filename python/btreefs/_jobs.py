"""The calls that take long, report progress, and can be cancelled."""

from __future__ import annotations

import errno
import io
import os
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import IO, Any, cast

from . import _native
from ._readers import is_path, name_of, reader_for
from ._types import (
    CheckResult,
    Finding,
    HostPath,
    ImageWarning,
    Progress,
    RangeReader,
    decode,
    encode,
)


class Listener:
    """Hands the library's events to the caller's functions. Whatever they raise cancels the job."""

    def __init__(
        self, progress: Callable[[Progress], object] | None, notice: Callable[[str], object] | None
    ) -> None:
        self._progress, self._notice = progress, notice
        self.findings: list[Finding] = []

    def __call__(self, event: str, *values: Any) -> None:
        if event == "finding":
            fields: list[Any] = [text and decode(text) for text in values[:4]]
            fields += [*values[4:7], *map(bool, values[7:])]
            self.findings.append(Finding(*fields))
        elif event == "notice" and self._notice:
            self._notice(decode(values[0]))
        elif event == "notice":
            warnings.warn(decode(values[0]), ImageWarning, stacklevel=3)
        elif self._progress:
            phase, files, size, total = values
            self._progress(Progress(phase, files, size, total or None))


def write_all(stream: IO[bytes], data: bytes) -> None:
    """An unbuffered file may take only a part. Other writers may return None for all."""
    while (count := cast("int | None", stream.write(data))) is not None and count < len(data):
        data = data[count:]
    if count is None and isinstance(stream, io.RawIOBase):
        raise BlockingIOError(errno.EAGAIN, "a stream needs a file that blocks")


def receive(
    file: HostPath, stream: IO[bytes], *, progress: Callable[[Progress], object] | None = None
) -> None:
    """Apply what Image.send has written, as `btreefsctl receive` does: all of it or nothing.

    It reads the binary file `stream` to its end. The image is created if there is none, and must
    not be open for writing.
    """
    _native.receive(Listener(progress, None), os.fsencode(file), stream.read)


def check(
    file: HostPath | IO[bytes] | RangeReader,
    *,
    repair: bool = False,
    break_branches: bool = False,
    metadata_only: bool = False,
    progress: Callable[[Progress], object] | None = None,
) -> CheckResult:
    """Verify an image as btreefsck does.

    Damage is a finding. It raises only if the image cannot be opened, which takes a repair. That
    needs a path. The result describes the image as it was found, so check again after a repair.
    """
    listener = Listener(progress, None)
    if is_path(file):
        name, source, size = os.fsencode(cast(HostPath, file)), None, 0
    else:
        reader = reader_for(file)
        name, size = encode(name_of(file)), int(reader.size)
        source = SimpleNamespace(_read_range=reader.read_range)
    counts = _native.check(listener, name, source, size, metadata_only, repair, break_branches)
    return CheckResult(listener.findings, *counts)
