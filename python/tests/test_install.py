"""What pip installs: from the tree, from git, and from `make wheel`."""

import os
import re
import subprocess
import sys
import zipfile

import pytest

from support import TOP, run_python

pytestmark = pytest.mark.install

USE = """
    import btreefs, fsspec, sys
    assert btreefs.__file__.startswith(sys.argv[1])
    with btreefs.Image("data.img", "x", compress="zstd") as image:
        image.write_bytes("a", b"1" * 9999)
        image.export_to("a.tar.bz2")
        image.import_from("a.tar.bz2", "copy")
    assert fsspec.open("btreefs://copy/a::data.img").open().read() == b"1" * 9999
    print(open("/proc/self/maps").read())
"""


def install_and_use(what, directory):
    """Returns the memory map of the process that has used it."""
    site = directory / "site"
    environment = {**os.environ, "PYTHONPATH": str(site), "CFLAGS": "-O0"}
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    subprocess.run(
        [*pip, "install", "--no-index", "--target", site, what], env=environment, check=True
    )
    result = run_python(USE, site, cwd=directory, env=environment)
    assert result.returncode == 0, result.stderr
    assert (site / "btreefs/py.typed").exists()
    return result.stdout


@pytest.mark.parametrize("what", [str(TOP), f"git+file://{TOP}"], ids=["tree", "git"])
def test_pip_builds_the_package(what, tmp_path):
    assert "_native.abi3.so" in install_and_use(what, tmp_path)


@pytest.fixture(scope="module")
def wheel():
    made = subprocess.check_output(
        ["make", "-s", "wheel", f"PYTHON={sys.executable}"], cwd=TOP, text=True
    )
    return TOP / made.splitlines()[-1]


def test_the_wheel_carries_its_libraries_and_their_licences(wheel, tmp_path):
    assert "btreefs.libs/libarchive" in install_and_use(wheel, tmp_path)
    needs = subprocess.check_output(["ldd", tmp_path / "site/btreefs/_native.abi3.so"], text=True)
    from_host = {
        name for name, path in re.findall(r"(\S+) => (\S+)", needs) if "btreefs.libs" not in path
    }
    assert from_host <= {"libc.so.6", "libm.so.6"}
    names = {name.rpartition("/licenses/")[2] for name in zipfile.ZipFile(wheel).namelist()}
    assert names >= {"LICENSE", "NOTICE", "libarchive", "libzstd", "nettle", "common/LGPL-3"}


def test_the_wheel_works_in_an_older_python_than_built_it(wheel, tmp_path):
    older = "/usr/bin/python3"
    probe = f"import pytest, sys; assert (3, 11) <= sys.version_info < {sys.version_info[:2]}"
    if not os.path.exists(older) or run_python(probe, python=older).returncode != 0:
        pytest.skip(f"needs pytest in {older}, from 3.11 on and older than this Python")
    zipfile.ZipFile(wheel).extractall(tmp_path)
    tests = [TOP / "python/tests" / name for name in ("test_like_os.py", "test_jobs.py")]
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    environment.pop("BTREEFS_LEFT_OUT", None)
    subprocess.run([older, "-m", "pytest", "-q", *tests], env=environment, check=True)
