"""Usage: [FILES=300000] [ROUNDS=5] bench.py WORKDIR

Reads the same files of 1,500 bytes in random order, by full path, from a warm host cache. The
contenders take turns, each round opens them anew, and the table has the medians.
"""

import multiprocessing
import os
import random
import sqlite3
import statistics
import sys
import tempfile
import time
import zipfile

import lmdb

del sys.path[0]  # this folder has the package's source, without the extension
import btreefs  # noqa: E402

FILES, ROUNDS = int(os.environ.get("FILES", 300_000)), int(os.environ.get("ROUNDS", 5))


def make_data(paths):
    rng, database = random.Random(1), sqlite3.connect("sqlite")
    database.execute("CREATE TABLE files (path TEXT PRIMARY KEY, data BLOB)")
    with btreefs.Image("image", "x") as image, zipfile.ZipFile("zip", "w") as archive:  # noqa: SIM117
        with (
            lmdb.open("lmdb", map_size=FILES * 16384 + (1 << 24)) as env,
            env.begin(write=True) as txn,
        ):
            for path in paths:
                data = rng.randbytes(1500)
                os.makedirs(os.path.dirname(path), exist_ok=True)
                with open(path, "wb") as file:
                    file.write(data)
                image.write_bytes(path, data)
                archive.writestr(path, data)
                txn.put(path.encode(), data)
                database.execute("INSERT INTO files VALUES (?, ?)", (path, data))
    database.commit()
    database.close()
    os.sync()


def rate(read, keys):
    start = time.perf_counter()
    total = sum(map(len, map(read, keys)))
    assert total == 1500 * len(keys)
    return len(keys) / (time.perf_counter() - start)


def from_image(paths):
    with btreefs.Image("image") as image:
        return rate(image.read_bytes, paths)


def from_host(paths):
    def read(path):
        with open(path, "rb") as file:
            return file.read()

    return rate(read, paths)


def from_lmdb(paths):
    with lmdb.open("lmdb", readonly=True) as env, env.begin() as txn:
        return rate(txn.get, [path.encode() for path in paths])


def from_zip(paths):
    with zipfile.ZipFile("zip") as archive:
        return rate(archive.read, paths)


def from_sqlite(paths):
    cursor, query = sqlite3.connect("sqlite").cursor(), "SELECT data FROM files WHERE path = ?"
    cursor.execute("BEGIN")
    return rate(lambda path: cursor.execute(query, (path,)).fetchone()[0], paths)


def in_processes(count, paths):
    context = multiprocessing.get_context("fork")
    workers = [context.Process(target=from_image, args=(paths,)) for _ in range(count)]
    start = time.perf_counter()
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
        assert worker.exitcode == 0
    return count * len(paths) / (time.perf_counter() - start)


class SlowHost:
    """Each read takes 1 ms more."""

    def __init__(self, file):
        self.descriptor, self.size = file.fileno(), os.path.getsize("image")

    def read_range(self, offset, size):
        time.sleep(0.001)
        return os.pread(self.descriptor, size, offset)


def from_slow_host(paths, together):
    with open("image", "rb") as file, btreefs.Image(SlowHost(file)) as image:
        start = time.perf_counter()
        data = image.read_many(paths) if together else list(map(image.read_bytes, paths))
        return len(data) / (time.perf_counter() - start)


CONTENDERS = {
    "`read_bytes`": from_image,
    "`open().read()` on the host": from_host,
    "py-lmdb": from_lmdb,
    "zipfile": from_zip,
    "sqlite3": from_sqlite,
    "two processes": lambda paths: in_processes(2, paths),
    "one process": lambda paths: in_processes(1, paths),
    "`read_many` of 256, at 1 ms a read": lambda paths: from_slow_host(paths[:256], True),
    "a loop": lambda paths: from_slow_host(paths[:256], False),
}


def main():
    paths = [f"data/{number % 500:03}/{number:08}.bin" for number in range(FILES)]
    make_data(paths)
    rates = {name: [] for name in CONTENDERS}
    for seed in range(ROUNDS):
        random.Random(seed).shuffle(paths)
        # In memory in the order in which they are read, as LMDB's keys are.
        order = [path.encode().decode() for path in paths]
        for name, measure in CONTENDERS.items():
            measure(order)  # the host may have dropped its cache since the last turn
            rates[name].append(measure(order))
    names = list(CONTENDERS)
    print("| Python | Files a second | Against | Files a second | Ratio |\n|---|--:|---|--:|--:|")
    for pair in [*((names[0], peer) for peer in names[1:5]), names[5:7], names[7:9]]:
        ours, theirs = (statistics.median(rates[name]) for name in pair)
        print(f"| {pair[0]} | {ours:,.0f} | {pair[1]} | {theirs:,.0f} | {ours / theirs:.2f} |")


if __name__ == "__main__":
    os.makedirs(sys.argv[1], exist_ok=True)
    with tempfile.TemporaryDirectory(dir=os.path.abspath(sys.argv[1])) as work:
        os.chdir(work)
        main()
