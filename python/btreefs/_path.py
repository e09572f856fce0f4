"""Path: `pathlib` for a place in an image."""

from __future__ import annotations

import errno
import fnmatch
import functools
import io
import os
import stat
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import IO, Any

from ._image import Image
from ._types import Buffer, HostPath, InnerPath, as_text


@functools.total_ordering
class Path:
    """A path in an image, with the methods of `pathlib.Path`.

    `image` is an Image, or a file to open for reading. `str()` gives the path from the image's
    root. As with `zipfile.Path` it is no `os.PathLike`, so nothing mistakes it for a host's path.
    """

    __slots__ = ("_pure", "image")

    def __init__(self, image: Image | HostPath, *segments: InnerPath) -> None:
        self.image = image if isinstance(image, Image) else Image(image)
        self._pure = PurePosixPath(
            "/" + str(PurePosixPath("/", *map(as_text, segments))).lstrip("/")
        )

    def _at(self, *segments: InnerPath) -> Path:
        return type(self)(self.image, *segments)

    def _path_in(self, image: object) -> str:
        """What a method of `image` takes this for. The extension calls it too."""
        if image is not self.image:
            raise OSError(errno.EXDEV, "the Path is of another Image; str() gives its name", self)
        return str(self._pure)

    def __str__(self) -> str:
        return str(self._pure)

    def __repr__(self) -> str:
        return f"btreefs.Path({self.image.name!r}, {str(self)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.image, str(self))

    def __hash__(self) -> int:
        return hash(self._pure)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Path):
            return NotImplemented
        return self.image is other.image and self._pure == other._pure

    def __lt__(self, other: Path) -> bool:
        return self._pure < other._pure if isinstance(other, Path) else NotImplemented

    def __truediv__(self, segment: InnerPath) -> Path:
        return self._at(self, segment)

    def joinpath(self, *segments: InnerPath) -> Path:
        return self._at(self, *segments)

    @property
    def name(self) -> str:
        return self._pure.name

    @property
    def stem(self) -> str:
        return self._pure.stem

    @property
    def suffix(self) -> str:
        return self._pure.suffix

    @property
    def suffixes(self) -> list[str]:
        return self._pure.suffixes

    @property
    def parts(self) -> tuple[str, ...]:
        return self._pure.parts

    @property
    def parent(self) -> Path:
        return self._at(self._pure.parent)

    @property
    def parents(self) -> tuple[Path, ...]:
        return tuple(map(self._at, self._pure.parents))

    def as_posix(self) -> str:
        return str(self)

    def with_name(self, name: str) -> Path:
        return self._at(self._pure.with_name(name))

    def with_stem(self, stem: str) -> Path:
        return self._at(self._pure.with_stem(stem))

    def with_suffix(self, suffix: str) -> Path:
        return self._at(self._pure.with_suffix(suffix))

    def relative_to(self, other: InnerPath) -> PurePosixPath:
        return self._pure.relative_to(self._at(other)._pure)

    def is_relative_to(self, other: InnerPath) -> bool:
        return self._pure.is_relative_to(self._at(other)._pure)

    def match(self, pattern: str) -> bool:
        return self._pure.match(pattern)

    def resolve(self, strict: bool = False) -> Path:
        return self._at(self.image.realpath(self, strict=strict))

    def stat(self, *, follow_symlinks: bool = True) -> os.stat_result:
        return self.image.stat(self, follow_symlinks=follow_symlinks)

    def lstat(self) -> os.stat_result:
        return self.image.lstat(self)

    def exists(self, *, follow_symlinks: bool = True) -> bool:
        return self.image._type(self, follow_symlinks) != 0

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return self.image._type(self, follow_symlinks) == stat.S_IFDIR

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return self.image._type(self, follow_symlinks) == stat.S_IFREG

    def is_symlink(self) -> bool:
        return self.image.islink(self)

    def samefile(self, other: InnerPath) -> bool:
        if isinstance(other, Path) and other.image is not self.image:
            return False
        return self.stat().st_ino == self.image.stat(other).st_ino

    def readlink(self) -> PurePosixPath:
        return PurePosixPath(self.image.readlink(self))

    def iterdir(self) -> Iterator[Path]:
        return map(self.joinpath, self.image.listdir(self))

    def walk(
        self,
        top_down: bool = True,
        on_error: Callable[[OSError], object] | None = None,
        follow_symlinks: bool = False,
    ) -> Iterator[tuple[Path, list[str], list[str]]]:
        for top, directories, files in self.image.walk(self, top_down, on_error, follow_symlinks):
            here = self._at(top)
            links = [
                name for name in directories if not follow_symlinks and (here / name).is_symlink()
            ]
            for name in links:  # pathlib counts them as files, and os does not
                directories.remove(name)
            yield here, directories, files + links

    def glob(self, pattern: str) -> Iterator[Path]:
        """As in pathlib. `**` matches directories, and follows no symlink."""
        if not pattern or pattern.startswith("/"):
            raise ValueError(f"Unacceptable pattern: {pattern!r}")
        parts = PurePosixPath(pattern).parts
        found = self._select(parts)
        if pattern.endswith("/"):
            found = filter(Path.is_dir, found)
        return iter(dict.fromkeys(found)) if parts.count("**") > 1 else found

    def rglob(self, pattern: str) -> Iterator[Path]:
        return self.glob("**/" + pattern)

    def _select(self, parts: tuple[str, ...]) -> Iterator[Path]:
        if not parts:
            yield self
            return
        part = parts[0]
        if part == "**":
            matches = (self._at(top) for top, _, _ in self.image.walk(self))
        elif set(part) & set("*?["):
            names = self.image.listdir(self) if self.is_dir() else []
            matches = (self / name for name in fnmatch.filter(names, part))
        else:
            matches = (path for path in [self / part] if path.exists(follow_symlinks=False))
        for match in matches:
            yield from match._select(parts[1:])

    def open(
        self,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> IO[Any]:
        return self.image.open(self, mode, buffering, encoding, errors, newline)

    def read_bytes(self) -> bytes:
        return self.image.read_bytes(str(self._pure))

    def read_text(
        self, encoding: str | None = None, errors: str | None = None, newline: str | None = None
    ) -> str:
        return io.TextIOWrapper(
            io.BytesIO(self.read_bytes()), encoding or "utf-8", errors, newline
        ).read()

    def write_bytes(self, data: Buffer) -> int:
        return self.image.write_bytes(self, data)

    def write_text(
        self,
        data: str,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> int:
        self.image.write_text(
            self, data.replace("\n", newline) if newline else data, encoding, errors
        )
        return len(data)

    def touch(self, mode: int = 0o644, exist_ok: bool = True) -> None:
        if exist_ok and self.exists():
            self.image.utime(self)
        else:
            self.open("ab" if exist_ok else "xb").close()
            self.chmod(mode)

    def mkdir(self, mode: int = 0o755, parents: bool = False, exist_ok: bool = False) -> None:
        try:
            if parents:
                self.image.makedirs(self, mode)
            else:
                self.image.mkdir(self, mode)
        except FileExistsError:
            if not (exist_ok and self.is_dir()):
                raise

    def chmod(self, mode: int, *, follow_symlinks: bool = True) -> None:
        self.image.chmod(self, mode, follow_symlinks=follow_symlinks)

    def unlink(self, missing_ok: bool = False) -> None:
        try:
            self.image.remove(self)
        except FileNotFoundError:
            if not missing_ok:
                raise

    def rmdir(self) -> None:
        self.image.rmdir(self)

    def rename(self, target: InnerPath) -> Path:
        self.image.rename(self, target)
        return self._at(target)

    replace = rename

    def symlink_to(self, target: InnerPath) -> None:
        self.image.symlink(target, self)

    def hardlink_to(self, target: InnerPath) -> None:
        self.image.link(target, self)
