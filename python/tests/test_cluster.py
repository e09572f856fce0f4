"""pandas, PyTorch, Dask, and a real S3 server: SeaweedFS on 127.0.0.1."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time

import pytest

import btreefs
from support import TOP, holds_in_child

pytestmark = pytest.mark.conda


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [each.getsockname()[1] for each in sockets]


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """The options for s3fs, of a server that has the bucket "bucket"."""
    import s3fs

    home = tmp_path_factory.mktemp("s3")
    keys = {"accessKey": "dummy", "secretKey": "dummy"}
    identity = {
        "name": "test",
        "credentials": [keys],
        "actions": ["Admin", "Read", "Write", "List"],
    }
    (home / "s3.json").write_text(json.dumps({"identities": [identity]}))
    names = [
        f"{part}.port{kind}"
        for part in ("master", "volume", "filer", "s3")
        for kind in ("", ".grpc")
    ]
    ports = dict(zip(names, free_ports(len(names))))
    command = [
        "weed",
        "server",
        "-s3",
        "-ip=127.0.0.1",
        "-ip.bind=127.0.0.1",
        "-master.telemetry=false",
        "-dir=.",
        "-s3.config=s3.json",
        "-s3.port.iceberg=0",
        "-s3.localSocket=s3.sock",
        "-filer.localSocket=filer.sock",
        "-master.volumeSizeLimitMB=64",
        "-master.electionTimeout=1s",
        "-volume.max=32",
    ]
    command += [f"-{name}={port}" for name, port in ports.items()]
    options = {
        "key": "dummy",
        "secret": "dummy",
        "endpoint_url": f"http://127.0.0.1:{ports['s3.port']}",
        "client_kwargs": {"region_name": "us-east-1"},
    }
    with pytest.MonkeyPatch.context() as patch, open(home / "log", "w") as log:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.setenv("no_proxy", "127.0.0.1")
        server = subprocess.Popen(
            command,
            cwd=home,
            stdout=log,
            stderr=log,
            env={"PATH": os.environ["PATH"], "HOME": home},
        )
        try:
            wait_for_port(ports["s3.port"], server, home / "log")
            s3fs.S3FileSystem(**options).mkdir("bucket")
            yield options
        finally:
            server.kill()
            server.wait()


def wait_for_port(port, server, log):
    for _ in range(1200):
        assert server.poll() is None, log.read_text()
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return
        time.sleep(0.1)
    pytest.fail(log.read_text())


@pytest.fixture
def uploaded(file, s3):
    import s3fs

    s3fs.S3FileSystem(**s3).put_file(str(file), "bucket/data.img")
    return "s3://bucket/data.img"


def test_pandas_reads_and_writes(file, monkeypatch):
    import pandas

    monkeypatch.chdir(file.parent)
    frame = pandas.read_csv("btreefs://labels.csv::data.img")
    assert frame.to_dict("list") == {"name": ["1.jpg"], "label": ["cat"]}
    frame.to_csv("btreefs://out/copy.csv::data.img", index=False)
    assert pandas.read_csv("btreefs://out/copy.csv::data.img").equals(frame)
    with btreefs.Image(file, "r+") as image:
        assert pandas.read_csv(image.open("out/copy.csv")).equals(frame)


def test_the_example_feeds_a_dataloader_under_fork_and_spawn(tmp_path):
    command = [sys.executable, TOP / "python/examples/dataloader.py", tmp_path / "data.img"]
    assert subprocess.check_output(command, text=True, timeout=300).splitlines() == [
        f"{method}: 1000 of 1000 samples match their labels" for method in ("fork", "spawn")
    ]


def test_an_image_on_s3_is_read(file, s3, uploaded):
    import fsspec
    import pandas

    with fsspec.open(f"btreefs://train/cat/1.jpg::{uploaded}", s3=s3) as opened:
        assert opened.read() == b"meow"
    frame = pandas.read_csv(f"btreefs://labels.csv::{uploaded}", storage_options={"s3": s3})
    assert list(frame.label) == ["cat"]
    fs, large = (
        fsspec.filesystem("btreefs", fo=uploaded, target_options=s3),
        btreefs.Image(file).read_bytes("large"),
    )
    assert holds_in_child(lambda: fs.cat("large") == large)
    assert fs.cat(["large", "train/cat/1.jpg"]) == {"large": large, "train/cat/1.jpg": b"meow"}
    with pytest.raises(FileNotFoundError):
        fsspec.filesystem("btreefs", fo="s3://bucket/none.img", target_options=s3)


def test_dask_workers_read_local_and_remote_images(file, s3, uploaded):
    import dask.bag
    import distributed
    import fsspec

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        image = btreefs.Image(file)
        assert client.submit(image.read_bytes, "train/cat/1.jpg").result() == b"meow"
        fs = fsspec.filesystem("btreefs", fo=uploaded, target_options=s3)
        assert client.submit(fs.cat, "large").result() == image.read_bytes("large")
        for url, options in (file, {}), (uploaded, {"s3": s3}):
            lines = dask.bag.read_text(f"btreefs://*.csv::{url}", storage_options=options)
            assert lines.compute() == ["name,label\n", "1.jpg,cat\n"]
