"""Read and write btreefs images in this process, with no mount and no root.

with btreefs.Image("data.img", "x", compress="zstd") as image:
    image.write_bytes("train/cat/1.jpg", jpeg)

image = btreefs.Image("data.img")
image.read_bytes("train/cat/1.jpg")
"""

from ._image import Image
from ._jobs import check, receive
from ._native import VERSION, DamageError
from ._path import Path
from ._tree import DirEntry
from ._types import CheckResult, Finding, ImageWarning, Info, Progress, RangeReader, Snapshot

__version__ = VERSION
__all__ = [
    "CheckResult",
    "DamageError",
    "DirEntry",
    "Finding",
    "Image",
    "ImageWarning",
    "Info",
    "Path",
    "Progress",
    "RangeReader",
    "Snapshot",
    "check",
    "receive",
]
