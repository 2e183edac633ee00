"""epc-lab's command line."""

import signal
import sys
from argparse import REMAINDER, SUPPRESS, Action, ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from . import client
from .errors import LabError

MAX_THREADS = 64
MAX_CONTROLLERS = 8
MAX_PORTS = 255

_CHOICES = {
    "net": ("mininet", "sim"),
    "datapath": ("ebpf", "user", "fpga"),
    "hosts": ("agent", "plain", "mixed"),
    "switches": ("epc", "ovs"),
    "edge": ("epc", "ovs"),
    "tables": ("copies", "shared"),
    "io": ("packet", "xdp"),
}
_NOT_SIMULATED = ("link", "threads", "tables", "io", "table_server", "controllers")
_CONTROLLER_OPTIONS = {
    "--app": ("NAME|FILE.so", "load another app"),
    "--no-app": ("NAME", "leave out a default app"),
    "--pipeline": ("FILE.yaml", "load a pipeline"),
    "--set": ("APP.KEY=VALUE", "change an app's setting"),
    "--unset": ("APP[.KEY]", "drop an app or a setting that has been kept"),
    "--config": ("FILE", "the controller's configuration"),
    "--listen": ("ADDR:PORT", "also accept agents over TLS"),
    "--api": ("ADDR:PORT", "where the web page and the API are; by default a free port"),
    "--api-token": ("FILE", "a token that the API accepts"),
    "--openflow": ("ADDR:PORT", "also accept OpenFlow switches there"),
    "--host-name": ("MAC=NAME", "name a host that has no agent"),
    "--certs": ("DIR", "the certificates for TLS"),
}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise LabError(f"{message}; see `{self.prog} --help`", "usage")


class _ForController(Action):
    """Collects the options that go to the controller, in their order."""

    def __call__(self, _parser: ArgumentParser, options: Namespace, value: Any,
                 flag: str | None = None) -> None:
        options.controller = [*options.controller, flag, value]


def _prefer_plain_distutils() -> None:
    """Mininet imports distutils, and setuptools' stand-in for it takes 0.15 s to load."""
    shim = sys.modules.get("_distutils_hack")
    if shim and "distutils" in sys.stdlib_module_names:
        shim.remove_shim()


def _check_simulation(options: Namespace) -> None:
    unfit = [f"--{name.replace('_', '-')}" for name in _NOT_SIMULATED if getattr(options, name)]
    unfit += [f"--{name} {getattr(options, name)}" for name, only in (
        ("datapath", "user"), ("hosts", "agent"), ("switches", "epc"), ("edge", "epc"))
        if getattr(options, name) not in (None, only)]
    if unfit:
        raise LabError(f"--net sim cannot have {' or '.join(unfit)}; use --net mininet", "usage")


def _check_state(options: Namespace) -> None:
    if options.controllers is not None:
        if not 1 <= options.controllers <= MAX_CONTROLLERS:
            raise LabError(f"--controllers takes 1 to {MAX_CONTROLLERS}", "usage")
        if "ovs" in (options.switches, options.edge) or {"--listen", "--openflow"} & set(
                options.controller):
            raise LabError("--controllers is for the lab's own agents; leave out Open vSwitch, "
                           "--openflow and --listen", "usage")
    if options.state:
        options.state = options.state.absolute()
        # The lab sets these anew for each network.
        options.controller = [*options.controller, "--unset", "routing.edge",
                              "--unset", "scof.edge", "--unset", "tiers.server"]
        if not options.controllers:
            options.controller += ["--state", str(options.state)]


def _up(options: Namespace) -> int:
    for name, known in _CHOICES.items():
        value = getattr(options, name)
        if value is not None and value not in known:
            raise LabError(f"--{name} {value} is unknown; use {' or '.join(known)}", "usage")
    if not 0 <= (options.hosts_per_switch or 0) < MAX_PORTS:
        raise LabError(f"--hosts-per-switch takes 0 to {MAX_PORTS - 1}", "usage")
    options.tuning = [f"--{name}={getattr(options, name)}" for name in ("threads", "tables", "io")
                      if getattr(options, name) is not None]
    if options.tuning:
        if options.datapath not in (None, "user"):
            raise LabError("--threads, --tables and --io are for --datapath user only", "usage")
        if not 0 <= (options.threads or 0) <= MAX_THREADS:
            raise LabError(f"--threads takes 0 to {MAX_THREADS}", "usage")
        options.datapath = "user"
    wants_agent_hosts = options.hosts in ("agent", "mixed")
    if options.switches == "ovs" and (wants_agent_hosts or options.datapath or options.edge):
        raise LabError("--switches ovs runs no agents; leave out --hosts, --edge and --datapath",
                       "usage")
    if options.edge == "ovs" and wants_agent_hosts:
        raise LabError("--edge ovs has only plain hosts; leave out --hosts", "usage")
    given = set(zip(options.controller[::2], options.controller[1::2]))
    if ("--app", "hop_by_hop") in given and options.switches != "ovs":
        raise LabError("--app hop_by_hop runs on Open vSwitch alone; use --switches ovs", "usage")
    if ("--app", "scof") in given:
        if wants_agent_hosts:
            raise LabError("--app scof has only plain hosts; leave out --hosts", "usage")
        options.hosts = "plain"
    if options.net == "sim":
        _check_simulation(options)
    _check_state(options)
    _prefer_plain_distutils()
    try:
        from .up import up  # The other commands start sooner without it.
        return up(options)
    except ModuleNotFoundError as error:
        raise LabError(f"Python's module {error.name} is missing; run `sudo apt-get install "
                       "mininet python3-yaml python3-networkx`", "not_installed") from None


def _experiment(options: Namespace) -> int:
    _prefer_plain_distutils()
    from .experiments.command import experiment
    return experiment(options)


def _add_experiment_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("name", metavar="NAME|all|list|FILE.py")
    add("--out", type=Path, default=Path("results"), metavar="DIR",
        help="where the files go; the default is results")
    add("--quick", action="store_true", help="smaller networks and fewer runs")
    add("--repeats", type=int, metavar="N", help="runs of each point; the default is 5")
    add("--seed", type=int, default=0, metavar="N", help="for networks and workloads")
    add("--topo", metavar="SPEC", help="your own network, in place of the experiment's")


def _add_up_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--topo", default="fattree", metavar="SPEC",
        help="fattree[,K], linear,N, ring,N, tree,DEPTH,FANOUT, torus,X,Y, "
        "leafspine,SPINES,LEAVES,HOSTS, jellyfish,N,PORTS,HOSTS, a file (YAML, GraphML, GML, "
        "JSON, CSV or an edge list) or a Mininet script as FILE.py[,NAME[,ARGS]]")
    add("--hosts-per-switch", type=int, metavar="N",
        help="for a graph that has no hosts; the default is 1")
    for name, known in _CHOICES.items():
        add(f"--{name}", metavar="|".join(known))
    add("--threads", type=int, metavar="N", help="pinned threads in each switch's user data plane")
    add("--table-server", action="store_true",
        help="run epc-table-server, as the node table-server")
    add("--link", action="append", default=[], metavar="bw=10,delay=1ms,loss=1,queue=100",
        help="shape every link")
    add("--seed", type=int, default=0, metavar="N", help="the seed of a jellyfish")
    add("--run", metavar="COMMAND", help="run a shell command when ready; exit with its status")
    add("--ready-timeout", type=float, metavar="SECONDS", help="how long the start may take")
    add("--log-level", metavar="LEVEL", help="for the controller and the agents")
    add("--state", type=Path, metavar="DIR", help="keep what users add there")
    add("--controllers", type=int, metavar="N", help="run that many, with three members of etcd")
    for flag, (metavar, purpose) in _CONTROLLER_OPTIONS.items():
        add(flag, action=_ForController, dest="controller", default=[], metavar=metavar,
            help=purpose)


def _parser(version: str) -> ArgumentParser:
    # With no defaults, these keep a value that was given before the command's name.
    common = _Parser(add_help=False, argument_default=SUPPRESS)
    common.add_argument("--lab", metavar="NAME", help="which lab, when several are running")
    common.add_argument("--json", action="store_true", help="print results and errors as JSON")
    parser = _Parser(prog="epc-lab", parents=[common], allow_abbrev=False,
                     description="Builds an emulated EPC network, and acts on a running one.")
    parser.add_argument("--version", action="version", version=f"epc-lab {version}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, run: Callable[[Namespace], int], purpose: str,
                *operands: str) -> ArgumentParser:
        sub = commands.add_parser(name, parents=[common], help=purpose, description=purpose,
                                  allow_abbrev=False)
        sub.set_defaults(handler=run)
        for operand in operands:
            sub.add_argument(operand, metavar=operand.upper())
        return sub

    _add_up_options(command("up", _up, "build a network; the same as epc-controller --topo"))
    _add_experiment_options(command("experiment", _experiment,
                                    "measure, and write a table, CSV and a plot"))
    pingall = command("pingall", client.pingall, "ping once from every host to every other")
    pingall.add_argument("--sample", type=int, metavar="N", help="only N random pairs")
    pingall.add_argument("--seed", type=int, default=0, metavar="N", help="which sample")
    command("exec", client.execute, "run a command on a node", "node").add_argument(
        "argv", nargs=REMAINDER, metavar="COMMAND...")
    command("link", client.link, "cut or restore a link; s1:9 picks among parallel ones",
            "a", "b").add_argument("state", choices=("up", "down", "blackhole"))
    command("kill", client.kill, "SIGKILL a node's daemon, or the controller", "node")
    command("start", client.start, "start a killed daemon again", "node").add_argument(
        "--empty", action="store_true", help="clear its data plane first")
    command("capture", client.capture, "write a link's frames to standard output as pcap",
            "a", "b").add_argument("--count", type=int, metavar="N", help="stop after N frames")
    command("wait", client.wait, "wait until the controller's graph is the real one again"
            ).add_argument("--timeout", type=float, metavar="SECONDS")
    return parser


def _parse(arguments: list[str], version: str) -> Namespace:
    # What follows a user's script is the script's.
    own = 2 if arguments[:1] == ["experiment"] and "".join(arguments[1:2]).endswith(".py") else None
    options = _parser(version).parse_args(
        arguments[:own], Namespace(lab=None, json=False, arguments=arguments[own:] if own else []))
    if options.command == "exec":
        # Between the node and the command's first word, options are still epc-lab's.
        while len(options.argv) > 1 and options.argv[0] in ("--json", "--lab"):
            if options.argv.pop(0) == "--json":
                options.json = True
            else:
                options.lab = options.argv.pop(0)
        if not options.argv:
            raise LabError("exec needs a command, as in `epc-lab exec h1 ip address`", "usage")
    return options


def main(arguments: list[str], version: str) -> int:
    as_json = "--json" in arguments
    try:
        options = _parse(arguments, version)
        as_json = options.json
        return int(options.handler(options))
    except LabError as error:
        return error.report(as_json)
    except OSError as error:
        return LabError(str(error)).report(as_json)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
