"""`epc-lab experiment`: runs one of the experiments, all of them, or the user's own script."""

import json
import os
import shutil
import subprocess
import sys
import time
from argparse import Namespace
from datetime import datetime
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from .. import topology
from ..errors import LabError, given_warnings, say
from ..programs import LIBRARY, SYSTEM_PATH
from .chart import Chart, Settings
from .harness import print_table
from .report import Outcome, describe_machine, print_charts, write_csv, write_page

MAX_REPEATS = 100
QUICK_REPEATS = 2


class Experiment(NamedTuple):
    purpose: str
    packages: tuple[str, ...] = ()
    takes_topology: bool = False
    needs_root: bool = True


EXPERIMENTS = {
    "entries": Experiment("Entries in each switch, with source routes and with pairwise unicast",
                          ("openvswitch-switch",), takes_topology=True),
    "discovery": Experiment("Frames and time to discover a network: cooperative, Sourcey and LLDP",
                            ("openvswitch-switch",), takes_topology=True),
    "scof": Experiment("Control messages and first-packet delay of a new flow, by path length",
                       ("openvswitch-switch",)),
    "parser": Experiment("The circuit's memory before and after Map, and its LUTs and block RAMs",
                         ("yosys",), needs_root=False),
    "lpm": Experiment("Prefix lookups by fir_len, and forwarding by packet size against Linux",
                      ("python3-pyasn",)),
    "tiers": Experiment("The policies and the transports of a table with tiers"),
    "failover": Experiment("The traffic gap around a cut link", takes_topology=True),
    "traffic": Experiment("Throughput by flow and load by link: one path against equal-cost ones",
                          takes_topology=True),
}
_PROGRAMS = {"openvswitch-switch": "ovs-vswitchd", "yosys": "yosys"}


def _is_installed(package: str) -> bool:
    if package in _PROGRAMS:
        return bool(shutil.which(_PROGRAMS[package]))
    return bool(find_spec(package.removeprefix("python3-")))


def _check(names: list[str], settings: Settings) -> None:
    """All that can be known before the first of them has taken its time."""
    if not 1 <= settings.repeats <= MAX_REPEATS or not 0 <= settings.seed < 2**31:
        raise LabError(f"--repeats takes 1 to {MAX_REPEATS}, and --seed 0 to {2**31 - 1}", "usage")
    if settings.topo:
        if not names:
            raise LabError("--topo is for " + ", ".join(
                name for name, each in EXPERIMENTS.items() if each.takes_topology), "usage")
        if len(topology.load(settings.topo, topology.Wishes(settings.seed)).hosts) < 2:
            raise LabError(f"{settings.topo} has fewer than two hosts", "bad_topology")
    wanted = {"python3-matplotlib", "python3-networkx"}.union(
        *(EXPERIMENTS[name].packages for name in names))
    if missing := sorted(package for package in wanted if not _is_installed(package)):
        raise LabError(f"packages are missing; run `sudo apt-get install {' '.join(missing)}`",
                       "not_installed")
    if os.geteuid() and any(EXPERIMENTS[name].needs_root for name in names):
        raise LabError("this sends traffic from the network's hosts, which needs root; use sudo",
                       "privilege")


def _run(name: str, settings: Settings, record: dict[str, Any], folder: Path) -> list[Chart]:
    from .plot import draw
    started = time.monotonic()
    record = record | {"experiment": name, "started": _now()}
    try:
        charts: list[Chart] = import_module(f".{name}", __package__).run(settings)
    except (OSError, subprocess.SubprocessError) as error:
        raise LabError(f"{name}: {error}") from None
    write_csv(charts, folder / f"{name}.csv")
    draw(charts, folder / f"{name}.png", folder / f"{name}.svg")
    record |= {"seconds": round(time.monotonic() - started, 1), "warnings": list(given_warnings)}
    given_warnings.clear()
    (folder / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")
    return charts


def _now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def _give_to_sudo_user(paths: list[Path]) -> None:
    owner = [os.environ.get(name, "") for name in ("SUDO_UID", "SUDO_GID")]
    if not os.geteuid() and all(map(str.isdecimal, owner)):
        for path in filter(Path.exists, paths):
            os.lchown(path, *map(int, owner))


def _run_all(names: list[str], settings: Settings, options: Namespace) -> int:
    """One that fails does not stop the others."""
    folder: Path = options.out
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise LabError(f"cannot write in {folder}; choose another --out", "usage")
    record = {"started": _now(), "settings": settings._asdict(), **describe_machine()}
    outcomes = []
    for number, name in enumerate(names, 1):
        say(f"{name}: experiment {number} of {len(names)}")
        try:
            charts = _run(name, settings, record, folder)
            outcomes.append(Outcome(name, EXPERIMENTS[name].purpose, charts))
            if not options.json:
                print_charts(charts)
        except LabError as error:
            outcomes.append(Outcome(name, EXPERIMENTS[name].purpose, [], str(error)))
            error.report(False)
    files = [folder / f"{each.name}.{suffix}" for each in outcomes if each.charts
             for suffix in ("csv", "png", "svg", "json")]
    if options.name == "all":
        files.append(folder / "report.html")
        write_page(outcomes, record, files[-1])
    _give_to_sudo_user(made + files)
    failed = {each.name: each.failure for each in outcomes if each.failure}
    if options.json:
        print(json.dumps({"files": list(map(str, files)), "failed": failed}))
    elif files:
        print("wrote", *files[-1 if options.name == "all" else 0:])
    return int(bool(failed))


def _run_script(path: str, arguments: list[str]) -> None:
    if not os.path.isfile(path):
        raise LabError(f"{path}: there is no such file", "usage")
    folders = filter(None, (str(LIBRARY / "python"), os.environ.get("PYTHONPATH")))
    os.execve(sys.executable, [sys.executable, "--", path, *arguments],
              os.environ | {"PYTHONPATH": ":".join(folders)})


def experiment(options: Namespace) -> int:
    os.environ["PATH"] = ":".join([*filter(None, [os.environ.get("PATH")]), *SYSTEM_PATH])
    if options.name.endswith(".py"):
        _run_script(options.name, options.arguments)
    if options.name == "list":
        purposes = {name: each.purpose for name, each in EXPERIMENTS.items()}
        if options.json:
            print(json.dumps({"experiments": [{"name": name, "purpose": purpose}
                                              for name, purpose in purposes.items()]}))
        else:
            print_table([list(row) for row in purposes.items()])
        return 0
    if options.name not in ("all", *EXPERIMENTS):
        raise LabError(f"there is no experiment '{options.name}'; use {', '.join(EXPERIMENTS)}, "
                       "all, list or FILE.py", "usage")
    repeats = QUICK_REPEATS if options.quick else Settings().repeats
    settings = Settings(options.quick, options.seed,
                        repeats if options.repeats is None else options.repeats, options.topo)
    names = [name for name, each in EXPERIMENTS.items()
             if options.name in (name, "all") and (each.takes_topology or not options.topo)]
    _check(names, settings)
    return _run_all(names, settings, options)
