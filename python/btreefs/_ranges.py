"""A cache of blocks, which makes the library's small reads fit a store with slow requests."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future

BLOCK_BYTES = 32 << 10
HEAD_BYTES = 96 << 10  # holds the superblocks, and often the root
MAX_READ_AHEAD = 8 << 20
CACHE_BYTES = 64 << 20


class BlockCache:
    """Fetches whole blocks, each only once even among threads, and reads ahead of a long read.

    `fetch(start, end)` returns those bytes of an object that has `size`.
    """

    def __init__(self, fetch: Callable[[int, int], bytes], size: int) -> None:
        self._fetch, self._size = fetch, size
        self._lock = threading.Lock()
        self._blocks: OrderedDict[int, Future[bytes]] = (
            OrderedDict()
        )  # the least recently used first
        self._streak = threading.local()

    def read_range(self, offset: int, size: int) -> bytes:
        wanted = range(offset // BLOCK_BYTES, _blocks_for(offset + size))
        end = min(max(offset + size + self._read_ahead(offset, size), HEAD_BYTES), self._size)
        claimed: dict[int, Future[bytes]] = {}
        try:
            with self._lock:
                self._claim(wanted, _blocks_for(end), claimed)
                futures = [self._blocks[index] for index in wanted]
                for index in wanted:
                    self._blocks.move_to_end(index)
                while len(self._blocks) > CACHE_BYTES // BLOCK_BYTES:
                    self._blocks.popitem(last=False)
            if claimed:
                self._fill(claimed)
        except BaseException as error:
            self._give_up(claimed, error)
            raise
        skip = offset % BLOCK_BYTES
        return b"".join(future.result() for future in futures)[skip : skip + size]

    def _read_ahead(self, offset: int, size: int) -> int:
        """As much as this thread has read in a row. Reads of metadata do not break the row."""
        start, end = getattr(self._streak, "range", (0, 0))
        if abs(offset - end) <= 8 * BLOCK_BYTES and offset >= start:
            self._streak.range = start, offset + size
            self._streak.bytes = done = getattr(self._streak, "bytes", 0) + size
            return min(done, MAX_READ_AHEAD) if done > 8 * BLOCK_BYTES else 0
        if size != 4096:
            self._streak.range, self._streak.bytes = (offset, offset + size), size
        return 0

    def _claim(self, wanted: range, ahead: int, claimed: dict[int, Future[bytes]]) -> None:
        """Take on the missing blocks that are wanted, and with them those up to `ahead`."""
        for index in range(wanted.start, max(ahead, wanted.stop)):
            if index >= wanted.stop and (not claimed or index in self._blocks):
                break
            if index not in self._blocks:
                self._blocks[index] = claimed[index] = Future()

    def _fill(self, claimed: dict[int, Future[bytes]]) -> None:
        start, end = min(claimed) * BLOCK_BYTES, min((max(claimed) + 1) * BLOCK_BYTES, self._size)
        data = self._fetch(start, end)
        if len(data) != end - start:
            raise OSError(f"the store gave {len(data)} bytes for a range of {end - start}")
        for index, future in claimed.items():
            at = index * BLOCK_BYTES - start
            future.set_result(data[at : at + BLOCK_BYTES])

    def _give_up(self, claimed: dict[int, Future[bytes]], error: BaseException) -> None:
        """Threads that wait get an error, but not this thread's KeyboardInterrupt."""
        with self._lock:
            for index, future in claimed.items():
                if not future.done():
                    self._blocks.pop(index, None)
                    future.set_exception(OSError(f"a request of another thread failed: {error!r}"))


def _blocks_for(size: int) -> int:
    return -(-size // BLOCK_BYTES)
