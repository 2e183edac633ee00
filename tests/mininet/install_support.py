"""Runs the Makefile's targets for installing, as a user would."""

import fcntl
import os
import subprocess
from pathlib import Path

from epclab.programs import BIN

ROOT = Path(__file__).resolve().parents[2]
BUILD = BIN.parent


def try_make(*arguments):
    environment = {key: value for key, value in os.environ.items()
                   if key not in ("MAKEFLAGS", "MAKELEVEL", "MFLAGS", "PREFIX", "DESTDIR")}
    with open(ROOT / "Makefile") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # Another test process may be making the manual pages.
        return subprocess.run(["make", f"BUILD={os.path.relpath(BUILD, ROOT)}", *arguments],
                              cwd=ROOT, env=environment, stdin=subprocess.DEVNULL,
                              capture_output=True, text=True)


def make(*arguments):
    result = try_make(*arguments)
    assert result.returncode == 0, result.stdout[-5000:] + result.stderr[-5000:]
