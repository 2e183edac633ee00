"""Several controllers, and the etcd that they elect a leader with.

They share a network namespace of their own, so etcd's ports are nobody else's and nobody else can
reach them.
"""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

from .errors import LabError
from .programs import program
from .rundir import controller_directory

MEMBERS = (1, 2, 3)


def _url(member: int, port: int) -> str:
    return f"http://127.0.0.{member}:{port}"


def _etcd_command(member: int, folder: Path) -> list[str]:
    etcd = shutil.which("etcd")
    if not etcd:
        raise LabError("--controllers needs etcd; run `sudo apt-get install etcd-server`",
                       "not_installed")
    clients, peers = _url(member, 2379), _url(member, 2380)
    return [etcd, "--name", f"etcd{member}", "--data-dir", str(folder / f"etcd{member}"),
            "--listen-client-urls", clients, "--advertise-client-urls", clients,
            "--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers,
            "--initial-cluster", ",".join(f"etcd{each}={_url(each, 2380)}" for each in MEMBERS),
            "--auto-compaction-retention", "10m", "--pre-vote", "--logger", "zap"]


def start_cluster(count: int, run_dir: Path, state: Path | None, arguments: Sequence[str],
                  start: Callable[[str, Sequence[str]], None]) -> None:
    """Has `start` run etcd1 to etcd3, and controller1 and so on with `arguments`."""
    for member in MEMBERS:
        start(f"etcd{member}", _etcd_command(member, state or run_dir))
    urls = ",".join(_url(member, 2379) for member in MEMBERS)
    for number in range(1, count + 1):
        controller_directory(run_dir, number).mkdir(0o755)
        start(f"controller{number}", [program("epc-controller"), "--etcd", urls, "--run-dir",
                                      str(controller_directory(run_dir, number)), *arguments])
