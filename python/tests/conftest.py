"""Fixtures, and the list of tests that were left out."""

import os
import random

import pytest

import btreefs


@pytest.fixture
def file(tmp_path):
    """An image with a few files."""
    with btreefs.Image(tmp_path / "data.img", "x") as image:
        image.write_text("labels.csv", "name,label\n1.jpg,cat\n")
        image.write_bytes("train/cat/1.jpg", b"meow")
        image.write_bytes("large", random.Random(1).randbytes(700_000))
    return tmp_path / "data.img"


@pytest.fixture
def image(file):
    with btreefs.Image(file, "r+") as image:
        yield image


@pytest.fixture
def damaged(file):
    """That image, with a wrong byte in the file "large"."""
    data = bytearray(file.read_bytes())
    data[data.index(random.Random(1).randbytes(700_000)[:100])] ^= 1
    file.write_bytes(data)
    return file


def pytest_terminal_summary(terminalreporter):
    lines = [
        f"Left out: python/{report.nodeid.rpartition('/')[2]} "
        + report.longrepr[2].removeprefix("Skipped: ")
        for report in terminalreporter.stats.get("skipped", [])
    ]
    for line in lines:
        terminalreporter.line(line)
    if "BTREEFS_LEFT_OUT" in os.environ:
        with open(os.environ["BTREEFS_LEFT_OUT"], "a") as left_out:
            left_out.writelines(line + "\n" for line in lines)
