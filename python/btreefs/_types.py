"""Records, and the types and conversions that the other modules share."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import TYPE_CHECKING, Any, Protocol, Union, runtime_checkable
from uuid import UUID

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

    from ._path import Path

    Buffer = ReadableBuffer
else:
    Buffer = Any

HostPath = Union[str, bytes, "os.PathLike[str]", "os.PathLike[bytes]"]
InnerPath = Union[HostPath, "Path"]

BILLION = 10**9


class ImageWarning(UserWarning):
    """Changes may have been lost, or an import or export has something to tell."""


@runtime_checkable
class RangeReader(Protocol):
    """An image that is no file. It must not change while it is open."""

    @property
    def size(self) -> int:
        """The image's length in bytes."""

    def read_range(self, offset: int, size: int) -> bytes:
        """Return exactly `size` bytes. Several threads may call this at once."""


@dataclass(frozen=True)
class Info:
    """An image as a whole."""

    label: str
    uuid: UUID
    created: datetime
    may_be_stale: bool  # the superblocks were so damaged that the last commit may be lost
    uncommitted: bool  # there are changes since the last commit
    format_version: int
    zstd_level: int  # for new data; 0 for none
    cap_bytes: int  # 0 for none
    length_bytes: int
    used_bytes: int
    available_bytes: int
    inodes: int
    directories: int
    data_bytes: int  # file contents before compression
    commit_id: int  # differs between any two committed states
    held_bytes: int  # kept from reuse by readers of older commits
    snapshot_id: int  # of the snapshot that is read, or 0; the same in backups


@dataclass(frozen=True)
class Snapshot:
    """An earlier state of the tree. `Image(file, snapshot=name)` reads it."""

    name: str
    created: datetime
    unique_bytes: int  # what deleting it would free
    damaged: bool
    branched: bool  # branches have been made from it


@dataclass(frozen=True)
class Progress:
    """How far a job is. The counts start anew with each phase."""

    phase: str
    files: int
    bytes: int
    total_bytes: int | None


@dataclass(frozen=True)
class Finding:
    """Something that is wrong with an image, or that a repair has done."""

    code: str  # as in `btreefsck --json`
    text: str
    path: str | None
    snapshot: str | None
    inode: int
    offset: int
    length: int
    is_repair: bool
    is_harmless: bool  # repairing it loses and moves nothing
    is_known: bool  # in a snapshot that is marked as damaged; not counted as a problem
    from_snapshot: str | None  # whose older state a repair has put in its place


@dataclass(frozen=True)
class CheckResult:
    """An image as `check` found it, before any repair."""

    findings: list[Finding]
    problems: int
    files: int
    directories: int
    snapshots: int
    used_bytes: int

    @property
    def clean(self) -> bool:
        """Whether no problem was found."""
        return self.problems == 0

    def __bool__(self) -> bool:
        return self.clean


def decode(name: bytes) -> str:
    """Names in an image are UTF-8 whatever the locale, and other bytes become surrogates."""
    return name.decode("utf-8", "surrogateescape")


def encode(name: str) -> bytes:
    return name.encode("utf-8", "surrogateescape")


def plain_in(image: object, path: InnerPath) -> str | bytes:
    """Refuses a Path of another image."""
    return path._path_in(image) if hasattr(path, "_path_in") else os.fspath(path)


def plain(path: InnerPath) -> str | bytes:
    return str(path) if hasattr(path, "_path_in") else os.fspath(path)


def as_text(path: InnerPath) -> str:
    name = plain(path)
    return decode(name) if isinstance(name, bytes) else name


def os_error(number: int, name: object = None) -> OSError:
    return OSError(number, os.strerror(number), name)


def to_datetime(seconds: float) -> datetime:
    """An image can hold times that datetime cannot. Those become the nearest that it can."""
    try:
        return datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(seconds=seconds)
    except OverflowError:
        return (datetime.max if seconds > 0 else datetime.min).replace(tzinfo=timezone.utc)


def to_stat_result(fields: Sequence[int]) -> os.stat_result:
    mode, inode, links, uid, gid, size, stored, major, minor = fields[:9]
    named: dict[str, float] = {
        "st_blksize": 4096,
        "st_blocks": (stored + 511) // 512,
        "st_rdev": os.makedev(major, minor) if 0 < major | minor < 2**31 else 0,
    }
    for name, at in ("st_atime", 9), ("st_mtime", 11), ("st_ctime", 13):
        named[name] = fields[at] + fields[at + 1] * 1e-9
        named[name + "_ns"] = fields[at] * BILLION + fields[at + 1]
    make: Any = os.stat_result
    result: os.stat_result = make((mode, inode, 0, links, uid, gid, size, *fields[9::2]), named)
    return result
