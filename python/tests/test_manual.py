"""The manual's examples, as they stand there."""

import re
from pathlib import Path

import btreefs

SOURCE = Path(__file__).parents[2]


def run_first_example(page):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (SOURCE / page).read_text(), re.DOTALL)[1], names)
    return names


def test_readme(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with btreefs.Image("data.img", "x") as image:
        image.write_text("greeting", "hello")
    run_first_example("README.md")
    assert capsys.readouterr().out == "hello\n"


def test_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with run_first_example("docs/python.md")["image"] as image:
        assert image.listdir("train/cat") == ["1.jpg"]


def test_data_sets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with btreefs.Image("photos.img", "x") as image:
        image.write_bytes("2026/1.jpg", b"one")
        image.write_bytes("2026/2.jpg", b"two")
        image.create_snapshot("v1")
    names = run_first_example("docs/datasets.md")
    names["image"].close()
    assert (names["first"], names["batch"]) == (b"one", [b"one", b"two"])
