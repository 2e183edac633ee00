"""`epc-lab up`: checks the input, builds the network, and hands it to the user."""

import os
import re
import resource
import signal
import socket
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial

from . import simulation, topology
from .backend import Backend, Roles
from .capacity import check_capacity
from .errors import LabError, say, show_progress, warn
from .overseer import Overseer
from .ovs import OPENFLOW_SOCKET, check_fit
from .programs import lab_environment, program, shell_status
from .routed import gateway_settings, with_default_gateways
from .rundir import RunDirectory, sweep
from .server import Server
from .shaping import Shape, parse_shape
from .supervisor import owns_terminal, run_contained
from .topology.model import MAX_NODES, MAX_SIMULATED_NODES, Topology, Wishes

MAX_DESCRIPTORS = 32768  # A few for each of MAX_NODES nodes.
MAX_WEIGHTED_LINKS = 16384  # Each is an argument of the controller.
FIRST_PROGRESS_SECONDS = 1.0
PROGRESS_SECONDS = {True: 0.2, False: 5.0}  # On a terminal, and in a log.
INTERRUPT_SECONDS = 2  # How long the command of --run may take to answer Ctrl-C.
_NOT_NAMES = ("all", "none", "switches", "hosts", "both")  # To the setting routing.edge.


def up(options: Namespace) -> int:
    started = time.monotonic()
    is_simulated = options.net == "sim"
    network = topology.load(options.topo, Wishes(
        options.seed, MAX_SIMULATED_NODES if is_simulated else MAX_NODES, options.hosts_per_switch))
    defaults = parse_shape(",".join(options.link))
    if not is_simulated:
        check_capacity(network, options.datapath)
    elif any(link.shape != Shape() for link in network.links):
        warn("simulated links have no bandwidth, delay, loss or queue")
    roles = _choose_roles(options, network)
    check_fit(network, roles.open_vswitch)
    if _runs_router(options, network):
        options.controller = ["--app", "router", *gateway_settings(network), *options.controller]
        network = with_default_gateways(network)
    options.controller = [*_weight_settings(options, network), *options.controller,
                          *_arguments_for_roles(options, network, roles)]
    _check_controller_arguments(options)
    options.url = _open_page(options)
    interactive = options.run is None and owns_terminal()
    build: Callable[..., Backend] = simulation.build
    if not is_simulated:
        from . import emulation  # Mininet is slow to import.
        build = partial(emulation.build, defaults=defaults)
    session = partial(_session, options, network, roles, build, interactive, started)
    return run_contained(session, sweep, options.json)


def _runs_router(options: Namespace, network: Topology) -> bool:
    """Gateways that no host has call for it, unless the user has chosen the apps."""
    if {"--app", "--no-app", "--config"} & set(options.controller):
        given = set(zip(options.controller[::2], options.controller[1::2]))
        return ("--app", "router") in given and ("--no-app", "router") not in given
    return "ovs" not in (options.switches, options.edge) and bool(gateway_settings(network))


def _weight_settings(options: Namespace, network: Topology) -> list[str]:
    given = set(zip(options.controller[::2], options.controller[1::2]))
    ends = [(min(link.a, link.b, key=lambda end: "=" in end.node), link.weight)
            for link in network.links if link.weight != 1 and ("--no-app", "paths") not in given]
    if len(ends) > MAX_WEIGHTED_LINKS:
        raise LabError(f"at most {MAX_WEIGHTED_LINKS} links can have weights; take them out of "
                       "the file, or give --no-app paths", "bad_topology")
    for end, _ in ends:
        if "=" in end.node:  # It would end the setting's name.
            raise LabError(f"a link of '{end.node}' has a weight; take the '=' out of that name",
                           "bad_topology")
    return [word for end, weight in ends
            for word in ("--set", f"paths.weight.{end.node}:{end.port}={weight}")]


def _choose_roles(options: Namespace, network: Topology) -> Roles:
    if options.switches == "ovs":
        return Roles(open_vswitch=set(network.switches), plain=set(network.hosts))
    if options.edge == "ovs":
        return Roles(open_vswitch=_switches_of(network, network.hosts), plain=set(network.hosts))
    if options.hosts == "mixed":
        return Roles(plain={name for place, name in enumerate(network.hosts, 1)
                            if _number(name, place) % 2 == 0})
    return Roles(plain=set(network.hosts) if options.hosts == "plain" else set())


def _number(host: str, place: int) -> int:
    """That in a name such as h7, or else the host's place in the list."""
    named = re.fullmatch(r"h([0-9]+)", host)
    return int(named[1]) if named else place


def _switches_of(network: Topology, hosts: Collection[str]) -> set[str]:
    return {far.node for link in network.links
            for near, far in ((link.a, link.b), (link.b, link.a)) if near.node in hosts}


def _arguments_for_roles(options: Namespace, network: Topology, roles: Roles) -> list[str]:
    """What the controller needs for the nodes with no agent, unless the user has seen to it."""
    given = list(zip(options.controller[::2], options.controller[1::2]))
    if options.switches == "ovs":
        return [] if {"--app", "--config"} & set(options.controller) else ["--app", "hop_by_hop"]
    if options.edge == "ovs":
        return [] if ("--app", "scof") in given else ["--app", "scof"]
    if ("--app", "scof") in given:
        return ["--set", "scof.edge=epc"]
    if not roles.plain or {("--no-app", "routing"), ("--app", "router")} & set(given) or any(
            value.startswith("routing.edge=") for _, value in given):
        return []
    edges = sorted(_switches_of(network, roles.plain))
    can_be_listed = all(re.fullmatch(r"[\w.-]+", name) and name not in _NOT_NAMES for name in edges)
    return ["--set", f"routing.edge={','.join(edges) if can_be_listed else 'all'}"]


def _open_page(options: Namespace) -> str:
    """Has the controller serve its page on a free port of loopback, and gives the address."""
    given = dict(zip(options.controller[::2], options.controller[1::2]))
    if "--api" in given:
        scheme = "https" if given["--api"].startswith("tls:") else "http"
        return f"{scheme}://{re.sub('^(tls|tcp):', '', given['--api'])}/"
    if options.controllers:  # They are in a network of their own.
        return ""
    with suppress(OSError), socket.socket() as handle:
        handle.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*handle.getsockname())
        options.controller = [*options.controller, "--api", address]
        return f"http://{address}/"
    return ""


def _check_controller_arguments(options: Namespace) -> None:
    level = ["--log-level", options.log_level] if options.log_level else []
    check = subprocess.run([program("epc-controller"), "--check", *options.controller, *level],
                           stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if check.returncode:
        lines = check.stderr.splitlines() or ["the controller refuses its arguments"]
        raise LabError(lines[-1].split(": error: ", 1)[-1], "bad_arguments")


class _Progress:
    """Says how far a slow start has come."""

    def __init__(self, network: Topology, controller: Overseer) -> None:
        self._network = network
        self._controller = controller
        self._due = time.monotonic() + FIRST_PROGRESS_SECONDS

    def __call__(self) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + PROGRESS_SECONDS[sys.stderr.isatty()]
        with suppress(LabError):
            status = self._controller.api.get("status")
            show_progress("starting: " + ", ".join(
                f"{status[kind]}/{len(getattr(self._network, kind))} {kind}"
                for kind in ("switches", "hosts", "links")))


def _raise_descriptor_limit() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, MAX_DESCRIPTORS)), hard))


def _session(options: Namespace, network: Topology, roles: Roles, build: Callable[..., Backend],
             interactive: bool, started: float) -> int:
    """The life of a lab, as the supervisor's worker."""
    _raise_descriptor_limit()
    run_dir = RunDirectory(options.lab, topology.short_name(options.topo))
    os.environ.update(lab_environment(os.environ, run_dir.path))
    arguments = [f"--host-name={network.hosts[name].mac}={name}" for name in roles.plain]
    if roles.open_vswitch:
        arguments.append(f"--openflow=unix:{run_dir.path / OPENFLOW_SOCKET}")
    try:
        net = build(options, network, roles, run_dir, [*arguments, *options.controller])
    except OSError as error:
        raise LabError(f"cannot build the network: {error}") from None
    controller = net.controllers[0]
    given = set(zip(options.controller[::2], options.controller[1::2]))
    controller.learns_plain_hosts = (
        ("--no-app", "routing") not in given or bool({"--app", "--config"} & dict(given).keys()))
    server = Server(net)
    progress = _Progress(network, controller)
    net.start_agents(progress)
    server.start()
    try:
        controller.wait_until_ready(options.ready_timeout, progress)
        say(f"ready: {len(network.switches)} switches, {len(network.hosts)} hosts, "
            f"{len(network.links)} links, {' and '.join(net.data_planes())} data plane, "
            f"in {time.monotonic() - started:.2f} s (lab {run_dir.path.name})"
            + (f", at {options.url}" if options.url else ""))
    except LabError as error:
        if not interactive or error.code != "not_ready":
            raise
        warn(str(error))
    try:
        return _hand_over(net, options.run, interactive)
    finally:
        controller.logs.quiet = True
        controller.stop_daemon()


def _hand_over(net: Backend, command: str | None, interactive: bool) -> int:
    if command is not None:
        return _run(command)
    if interactive:
        net.interact()
        return 0
    while True:
        signal.pause()


def _run(command: str) -> int:
    process = subprocess.Popen(command, shell=True)
    try:
        return shell_status(process.wait())
    except KeyboardInterrupt:
        with suppress(subprocess.TimeoutExpired):
            process.wait(INTERRUPT_SECONDS)
        raise
