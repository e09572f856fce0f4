"""What several tests share."""

import os
import signal
import subprocess
import sys
import textwrap
import traceback
import warnings
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]


def run_python(code, *arguments, python=sys.executable, **options):
    command = [python, "-W", "always", "-c", textwrap.dedent(code), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def holds_in_child(function):
    """Whether `function` returns something true after a fork."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about forking with threads
        child = os.fork()
    if child == 0:
        try:
            signal.alarm(60)
            os._exit(0 if function() else 1)
        except BaseException:
            traceback.print_exc()
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


def outcome(function, *arguments):
    """The result of a call, or what it raises."""
    try:
        return function(*arguments)
    except (OSError, ValueError, TypeError) as error:
        return type(error), getattr(error, "errno", None)
