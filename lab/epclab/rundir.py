"""Run directories, which hold a network's sockets and logs, and by which clients find it.

Root's are /run/epc/NAME, and another user's /tmp/epc-UID/NAME. A lab holds a lock in its directory
for as long as it lives, so the next one can tell what a crash left behind, and remove it.
"""

import fcntl
import itertools
import os
import re
import shutil
import socket
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import LabError

ROOT_PARENT = Path("/run/epc")
API_SOCKET = "api.sock"
AGENT_SOCKET = "agent.sock"
LAB_SOCKET = "lab.sock"
LOCK = "lock"
_SCRATCH = ".scratch"
MAX_NAME = 48  # A socket's whole path must fit in 108 bytes.

# The locks are POSIX ones, which no child inherits, so they end exactly when the lab does. The
# price is that a process cannot test its own.
_held_here: set[Path] = set()


def controller_directory(run_dir: Path, number: int) -> Path:
    """Of one among several controllers, from 1."""
    return run_dir / f"c{number}"


def _user_parent(uid: int) -> Path:
    return Path(f"/tmp/epc-{uid}")


def sudo_uid() -> int | None:
    """The user for whom root is working, if any."""
    text = os.environ.get("SUDO_UID", "")
    return int(text) if os.geteuid() == 0 and text.isdecimal() else None


def _belongs_to(parent: Path, uid: int) -> bool:
    """Whether `parent` is a real directory that only `uid` can change."""
    try:
        status = parent.lstat()
    except OSError:
        return False
    return stat.S_ISDIR(status.st_mode) and status.st_uid == uid and not status.st_mode & 0o022


def _make_directory(path: Path, mode: int) -> None:
    path.mkdir(mode)
    path.chmod(mode)  # Whatever the umask, a sudo user must reach the sockets.


def _own_parent() -> Path:
    uid = os.geteuid()
    parent, mode = (ROOT_PARENT, 0o755) if uid == 0 else (_user_parent(uid), 0o700)
    try:
        _make_directory(parent, mode)
    except FileExistsError:
        pass
    except OSError as error:
        raise LabError(f"cannot create {parent}: {error.strerror}", "privilege") from None
    if not _belongs_to(parent, uid):
        raise LabError(f"{parent} is not a directory that only you can write to; remove it",
                       "privilege")
    return parent


def _answers(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return True


def _is_abandoned(directory: Path) -> bool:
    """Whether a lab made this directory, and has died."""
    if directory in _held_here:
        return False
    try:
        with open(directory / LOCK, "rb") as lock:
            fcntl.lockf(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def _is_free(directory: Path) -> bool:
    """Whether neither a lab nor a controller on its own has this name."""
    return not (directory / LOCK).exists() and not _answers(directory / API_SOCKET)


def _checked(name: str) -> str:
    if not re.fullmatch(rf"\w[\w.-]{{0,{MAX_NAME - 1}}}", name, re.ASCII):
        raise LabError(f"'{name}' cannot name a lab; use up to {MAX_NAME} letters, digits, "
                       "'.', '-' and '_'", "usage")
    return name


@contextmanager
def _swept_parent() -> Iterator[Path]:
    """This user's directory of labs, locked, and cleared of those that have died."""
    parent = _own_parent()
    guard = os.open(parent, os.O_RDONLY)
    try:
        fcntl.flock(guard, fcntl.LOCK_EX)
        shutil.rmtree(parent / _SCRATCH, ignore_errors=True)
        for directory in filter(_is_abandoned, list(parent.iterdir())):
            _discard(directory)
        yield parent
    finally:
        os.close(guard)


def _discard(directory: Path) -> None:
    """Moves it away first, so that no dying process can add a file."""
    with suppress(FileNotFoundError):
        shutil.rmtree(directory.rename(directory.with_name(_SCRATCH)), ignore_errors=True)


def sweep() -> None:
    """Removes the directory of every lab of this user that has died."""
    with suppress(LabError, OSError), _swept_parent():
        pass


class RunDirectory:
    """A new run directory: `name` exactly, or else the first free of `stem`, `stem`-2..."""

    def __init__(self, name: str | None, stem: str = "lab") -> None:
        with _swept_parent() as parent:
            self.path = self._choose(parent, name, stem)
            _discard(self.path)
            # Made aside, so that it never has its name without its lock.
            _make_directory(parent / _SCRATCH, 0o755)
            self._lock = open(parent / _SCRATCH / LOCK, "xb",
                              opener=lambda path, flags: os.open(path, flags, 0o600))
            fcntl.lockf(self._lock, fcntl.LOCK_EX)
            (parent / _SCRATCH).rename(self.path)
            _held_here.add(self.path)

    @staticmethod
    def _choose(parent: Path, name: str | None, stem: str) -> Path:
        if name is None:
            stem = re.sub(r"[^A-Za-z0-9]+", "-", stem)[:MAX_NAME // 2].strip("-") or "lab"
            names = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
            return next(filter(_is_free, (parent / each for each in names)))
        if not _is_free(parent / _checked(name)):
            raise LabError(f"a lab named {name} is running; stop it, or give another --lab",
                           "exists")
        return parent / name

    def remove(self) -> None:
        if not self._lock.closed:
            self._lock.close()
            _held_here.remove(self.path)
        sweep()


def _running_labs() -> list[Path]:
    users = {os.geteuid(), sudo_uid()}
    parents = [(ROOT_PARENT, 0)] + [(_user_parent(uid), uid) for uid in users if uid]
    return [directory
            for parent, uid in parents if _belongs_to(parent, uid)
            for directory in sorted(parent.iterdir())
            if not directory.name.startswith(".") and _answers(directory / LAB_SOCKET)]


def find_lab(name: str | None) -> Path:
    """The directory that `name` or else EPC_LAB gives, by name or path, or else the only one."""
    name = name or os.environ.get("EPC_LAB") or None
    if name and "/" in name:
        return Path(name)
    running = _running_labs()
    matches = [directory for directory in running if name in (None, directory.name)]
    names = ", ".join(directory.name for directory in running)
    if not running:
        raise LabError("no lab is running; start one with `epc-controller --topo fattree`",
                       "no_lab")
    if not matches:
        raise LabError(f"no lab is named {name}; running: {names}", "no_lab")
    if name is None and len(matches) > 1:
        raise LabError(f"several labs are running: {names}; choose one with --lab NAME",
                       "several_labs")
    return matches[0]
