"""Copies the shared libraries of an extension into its wheel, with their licences.

Debian's static libraries cannot go into a shared object. As auditwheel does, this gives each copy
a name of its own, so that it never meets another version in the same process.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

GLIBC = re.compile(r"(lib(c|m|dl|rt|pthread)\.so|ld-linux|ld64\.so)")

NOTICE = """\
btreefs is under the MIT licence in LICENSE. The libraries in btreefs.libs come from the packages
below, and only their names are changed. Each one's copyright and licence is in this folder, and the
texts that those cite as /usr/share/common-licenses are in common/.

Nettle and libacl are under the GNU Lesser General Public License, and you may replace them with
your own versions. Whoever passes this wheel on must offer their source with it. On the distribution
that built it, `apt-get source NAME=VERSION` fetches that.

"""


def run(*command):
    try:
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"make wheel: {error}; it needs Debian or Ubuntu, and 'make deps wheel'")


def copy_licence(library, licences):
    """Return the library's source package, with its version."""
    # dpkg knows some libraries by /lib and others by /usr/lib.
    owner = run("dpkg-query", "-S", f"*/{library.parent.name}/{library.name}").split(": ")[0]
    origin = run("dpkg-query", "-W", "-f", "${source:Package}=${source:Version}", owner)
    shutil.copyfile(
        f"/usr/share/doc/{owner.split(':')[0]}/copyright", licences / origin.split("=")[0]
    )
    return origin


def stand_in_for_icu(user, dest, top):
    """ICU would add 30 MB, for encodings that libxml2 is never asked for here."""
    names = sorted(set(re.findall(r"(?i)ucnv_\w+", run("nm", "-D", "-u", user))))
    compiler = os.environ.get("CC", "cc").split()
    aliases = [f"-Wl,--defsym={name}=portable_no_icu" for name in names]
    source = top / "packaging/portable/unused.c"
    run(
        *compiler, "-shared", "-fPIC", "-D_GNU_SOURCE", "-iquote", top, source, *aliases, "-o", dest
    )


def carry(extension, libraries, licences, top):
    libraries.mkdir()
    run("strip", "--strip-unneeded", extension)
    found = dict(re.findall(r"(\S+) => (/\S+)", run("ldd", extension)))
    copies, origins, pending = {}, set(), [extension]
    while pending:
        user = pending.pop()
        for name in run("patchelf", "--print-needed", user).split():
            if GLIBC.match(name):
                continue
            if name not in copies:
                library = Path(found[name]).resolve()
                digest = hashlib.sha256(library.read_bytes()).hexdigest()[:8]
                copy = copies[name] = libraries / name.replace(".so", f"-btreefs-{digest}.so", 1)
                if name.startswith("libicu"):
                    stand_in_for_icu(user, copy, top)
                else:
                    shutil.copyfile(library, copy)
                    origins.add(copy_licence(library, licences))
                run("patchelf", "--set-soname", copy.name, copy)
                pending.append(copy)
            run("patchelf", "--replace-needed", name, copies[name].name, user)
        run("patchelf", "--set-rpath", f"$ORIGIN/../{libraries.name}", user)
    shutil.copytree("/usr/share/common-licenses", licences / "common")
    (licences / "NOTICE").write_text(NOTICE + "".join(f"    {each}\n" for each in sorted(origins)))
