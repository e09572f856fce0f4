"""The build backend that pip calls (PEP 517). It runs `make python`, and packs the result.

A wheel from pip holds libbtreefs, and uses the other libraries of the machine that built it.
`make wheel` runs this file as a program, for a wheel that carries them all.
"""

import base64
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
import zipfile
from pathlib import Path

import bundle

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

TOP = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((TOP / "pyproject.toml").read_text("utf-8"))["project"]
VERSION = re.search(r'VERSION "(.*)"', (TOP / "fs/base/version.h").read_text("utf-8"))[1]
STEM = f"{PROJECT['name']}-{VERSION}"
SOURCES = "LICENSE README.md Makefile pyproject.toml docs fs mk packaging python scripts"
STABLE_ABI = sys.version_info >= (3, 11) and not sysconfig.get_config_var("Py_GIL_DISABLED")


def describe():
    lines = [
        "Metadata-Version: 2.1",
        f"Name: {PROJECT['name']}",
        f"Version: {VERSION}",
        f"Summary: {PROJECT['description']}",
        f"License: {PROJECT['license']}",
        f"Requires-Python: {PROJECT['requires-python']}",
        "Description-Content-Type: text/markdown",
    ]
    for extra, needs in PROJECT["optional-dependencies"].items():
        lines.append(f"Provides-Extra: {extra}")
        lines += [f'Requires-Dist: {need}; extra == "{extra}"' for need in needs]
    return "\n".join([*lines, "", (TOP / PROJECT["readme"]).read_text("utf-8")])


def prepare_metadata_for_build_wheel(metadata_directory, config_settings=None):
    info = Path(metadata_directory, f"{STEM}.dist-info")
    (info / "licenses").mkdir(parents=True, exist_ok=True)
    shutil.copyfile(TOP / "LICENSE", info / "licenses/LICENSE")
    (info / "METADATA").write_text(describe(), "utf-8")
    with open(info / "entry_points.txt", "w") as file:
        for group, points in PROJECT["entry-points"].items():
            file.write(f"[{group}]\n")
            file.writelines(f"{name} = {target}\n" for name, target in points.items())
    return info.name


def pack(site, directory, carry_libraries):
    """Make a wheel of what `make python` has put into `site`, and return its name."""
    with tempfile.TemporaryDirectory() as temporary:
        tree = Path(temporary)
        shutil.copytree(
            site / "btreefs", tree / "btreefs", ignore=shutil.ignore_patterns("__pycache__")
        )
        info = tree / prepare_metadata_for_build_wheel(tree)
        extension = tree / "btreefs/_native.abi3.so"
        system = "linux"
        if carry_libraries:
            bundle.carry(extension, tree / "btreefs.libs", info / "licenses", TOP)
            system = "manylinux_{}_{}".format(*platform.libc_ver()[1].split("."))
        python = "cp311-abi3"
        if not STABLE_ABI:
            extension.rename(
                extension.with_name("_native" + sysconfig.get_config_var("EXT_SUFFIX"))
            )
            python = "cp{0}{1}-cp{0}{1}{2}".format(*sys.version_info[:2], sys.abiflags)
        tag = f"{python}-{system}_{platform.machine()}"
        (info / "WHEEL").write_text(
            f"Wheel-Version: 1.0\nGenerator: btreefs\nRoot-Is-Purelib: false\nTag: {tag}\n"
        )
        write_wheel(tree, Path(directory, f"{STEM}-{tag}.whl"), f"{info.name}/RECORD")
    return f"{STEM}-{tag}.whl"


def write_wheel(tree, wheel, record_name):
    record = ""
    with zipfile.ZipFile(wheel, "w") as archive:

        def add(name, data):
            entry = zipfile.ZipInfo(name)  # with a fixed date
            entry.external_attr = (0o100755 if ".so" in name else 0o100644) << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)

        for path in sorted(
            filter(Path.is_file, tree.rglob("*")), key=lambda p: (STEM in str(p), p)
        ):
            name, data = str(path.relative_to(tree)), path.read_bytes()
            digest = base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
            record += f"{name},sha256={digest},{len(data)}\n"
            add(name, data)
        add(record_name, f"{record}{record_name},,\n")


def build_wheel(wheel_directory, config_settings=None, metadata_directory=None):
    if sys.platform != "linux" or not shutil.which("make"):
        sys.exit("btreefs: building needs Linux, make and a C compiler; see docs/install.md")
    # A make that has started pip must not pass on its own variables.
    environment = {key: value for key, value in os.environ.items() if key != "MAKEFLAGS"}
    with tempfile.TemporaryDirectory() as build:
        jobs = min(len(os.sched_getaffinity(0)), 16)
        command = ["make", f"-j{jobs}", f"BUILD={build}", f"PYTHON='{sys.executable}'", "python"]
        environment.setdefault("CFLAGS", "-O2")
        if subprocess.run(command, cwd=TOP, env=environment, check=False).returncode != 0:
            sys.exit(
                "btreefs: the build failed. It needs Python's headers, libarchive, libsodium, "
                "libuuid, xxHash, zlib and zstd; 'make deps python' says how to get them."
            )
        return pack(Path(build, "python"), wheel_directory, carry_libraries=False)


def build_sdist(sdist_directory, config_settings=None):
    with tempfile.TemporaryDirectory() as temporary:
        Path(temporary, "PKG-INFO").write_text(describe(), "utf-8")
        with tarfile.open(Path(sdist_directory, f"{STEM}.tar.gz"), "w:gz") as archive:
            archive.add(Path(temporary, "PKG-INFO"), f"{STEM}/PKG-INFO")
            for name in SOURCES.split():
                archive.add(
                    TOP / name,
                    f"{STEM}/{name}",
                    filter=lambda entry: None if "__pycache__" in entry.name else entry,
                )
    return f"{STEM}.tar.gz"


if __name__ == "__main__":
    if sys.argv[1] == "metadata":
        prepare_metadata_for_build_wheel(sys.argv[2])
    else:
        print(Path(sys.argv[3], pack(Path(sys.argv[2]), sys.argv[3], carry_libraries=True)))
