"""Finds and runs the programs that the lab needs: EPC's own, and the system's."""

import os
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import LabError

# This package is PREFIX/lib/epc/python/epclab, built or installed.
BIN = Path(__file__).resolve().parent.joinpath("../../../../bin").resolve()
LIBRARY = BIN.parent / "lib/epc"
SYSTEM_PATH = ("/usr/sbin", "/usr/bin", "/sbin", "/bin")
OVS_DATABASE_SOCKET = "db.sock"


def program(name: str) -> str:
    """The path of one of EPC's programs."""
    path = BIN / name
    if not os.access(path, os.X_OK):
        raise LabError(f"{path} is missing; build it with `make`", "not_installed")
    return str(path)


@contextmanager
def running(process: "subprocess.Popen[bytes]") -> Iterator["subprocess.Popen[bytes]"]:
    """Kills the process on the way out."""
    with process:
        try:
            yield process
        finally:
            process.kill()


def descendants(ancestor: int) -> list[int]:
    """The processes below one, parents first."""
    children: dict[int, list[int]] = {}
    for entry in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            parent = Path(f"/proc/{entry}/stat").read_bytes().rpartition(b")")[2].split()[1]
            children.setdefault(int(parent), []).append(int(entry))
    found = list(children.get(ancestor, []))
    for pid in found:
        found += children.get(pid, [])
    return found


def lab_environment(base: Mapping[str, str], run_dir: Path) -> dict[str, str]:
    """`base`, extended so that a command finds EPC's programs, `ip` and this lab's daemons."""
    folders = [str(BIN), *filter(None, base.get("PATH", "").split(":")), *SYSTEM_PATH]
    ovs = {"OVS_RUNDIR": str(run_dir)} if (run_dir / OVS_DATABASE_SOCKET).exists() else {}
    return {**base, **ovs, "PATH": ":".join(dict.fromkeys(folders)), "EPC_LAB": str(run_dir)}


def run_batch(tool: str, commands: Sequence[str]) -> None:
    """Runs many commands of `ip` or `tc` in one process."""
    if not commands:
        return
    try:
        result = subprocess.run([tool, "-batch", "-"], input="\n".join(commands) + "\n",
                                text=True, capture_output=True, check=False)
    except FileNotFoundError:
        raise LabError(f"{tool} is missing; install iproute2", "not_installed") from None
    if result.returncode:
        raise LabError(f"{tool} failed: {' '.join(result.stderr.split())}")


def shell_status(returncode: int) -> int:
    """A process's return code as a shell reports it: 128 + N after signal N."""
    return returncode if returncode >= 0 else 128 - returncode
