"""Runs a Mininet script for its Topo, as `mn --custom FILE --topo NAME,ARGS` does."""

import inspect
import re
import sys
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, NoReturn
from unittest.mock import patch

from ..errors import LabError, warn
from .graph import Graph
from .model import MAX_SIMULATED_NODES, refuse

MAX_CALLS = 8 * MAX_SIMULATED_NODES  # That add a node or a link.
_WHERE = "epc_where"


def _place(path: str, frames: Iterable[tuple[FrameType, int]]) -> str:
    """The first of the frames that is in the script."""
    return next((f"{path}:{line}" for frame, line in frames if frame.f_code.co_filename == path),
                path)


def _choose(path: str, names: dict[str, Any], wanted: str) -> Callable[..., Any]:
    from mininet.topo import Topo
    classes = {name: value for name, value in names.items() if inspect.isclass(value)
               and issubclass(value, Topo) and value.__module__ == names["__name__"]}
    offered: dict[str, Callable[..., Any]] = dict(names.get("topos") or classes)
    if not offered:
        raise refuse(path, "it has no Topo; add a line such as topos = {'mine': MyTopo}")
    if not wanted and len(offered) == 1:
        return next(iter(offered.values()))
    if wanted not in classes | offered:
        raise refuse(path, f"{f'it has no topology {wanted!r}' if wanted else 'it has several'}; "
                     f"write {path},NAME with one of {', '.join(map(str, offered))}")
    return (classes | offered)[wanted]


def _run(path: str, source: bytes, arguments: str) -> Any:
    """Each node and link is marked with the line that has added it."""
    from mininet.net import Mininet
    from mininet.topo import MultiGraph, Topo
    from mininet.util import splitArgs
    calls = iter(range(MAX_CALLS))

    def marking(add: Callable[..., Any]) -> Callable[..., Any]:
        def call(*operands: Any, **options: Any) -> Any:
            where = _place(path, traceback.walk_stack(inspect.currentframe()))
            if next(calls, None) is None:
                raise refuse(where, f"the script adds more than {MAX_CALLS} nodes and links")
            return add(*operands, **{**options, _WHERE: where})
        return call

    def start_network(*_: Any, **__: Any) -> NoReturn:
        raise refuse(_place(path, traceback.walk_stack(inspect.currentframe())),
                     "the script starts Mininet itself; put that under "
                     "`if __name__ == '__main__':`")

    name, operands, options = splitArgs(arguments)
    module = ModuleType("epc_topology")
    module.__file__, names = path, vars(module)
    with (patch.multiple(MultiGraph, add_node=marking(MultiGraph.add_node),
                         add_edge=marking(MultiGraph.add_edge)),
          patch.dict(sys.modules, {module.__name__: module}),
          patch.object(Mininet, "__init__", start_network), redirect_stdout(sys.stderr),
          patch.multiple(sys, path=[*sys.path, str(Path(path).parent)], argv=[path],
                         dont_write_bytecode=True)):
        exec(compile(source, path, "exec"), names)
        topo = _choose(path, names, name)(*operands, **options)
    if not isinstance(topo, Topo):
        raise refuse(path, f"its topology gives a {type(topo).__name__}, not a Topo")
    return topo


def _describe_host(node: dict[str, Any], ports: list[tuple[int, dict[str, Any]]]) -> dict[str, Any]:
    """Its addresses may also be given with the link at its first port."""
    node = node | (min(ports, key=lambda port: port[0])[1] if ports else {})
    ip = None if str(node.get("ip")).startswith("0.0.0.0") else node.get("ip")
    gateway = re.search(r"via\s+(\S+)", str(node.get("defaultRoute")))
    return {"kind": "host", "ip": ip, "mac": node.get("mac"),
            "gateway": gateway[1] if gateway and ip else None}


def _describe(path: str, topo: Any) -> Graph:
    graph, ignored = Graph(path), set()
    graph.has_one_subnet = False
    ports = defaultdict(list)
    for *_, link in topo.links(withInfo=True):
        for end in "12":
            own = {**link.get(f"params{end}", {}), "mac": link.get(f"addr{end}")}
            ports[link[f"node{end}"]].append(
                (link[f"port{end}"], {key: own[key] for key in ("ip", "mac") if own.get(key)}))
            link = own | link  # A shape for one direction is taken for both.
        if re.fullmatch("[0-9.]+", str(link.get("delay"))):
            link["delay"] = f"{link['delay']}us"  # As tc reads it.
        ignored |= {key for key in ("jitter", "enable_ecn", "enable_red") if link.get(key)}
        graph.add_edge(link.get(_WHERE, path), str(link["node1"]), str(link["node2"]), link)
    for name in topo.nodes():
        node = {key: value for key, value in topo.nodeInfo(name).items() if value is not None}
        if topo.isSwitch(name):
            dpid = "0x" + str(node.get("dpid", "")).replace(":", "").removeprefix("0x")
            settings = {"kind": "switch", "dpid": dpid if "dpid" in node else None}
        else:
            settings = _describe_host(node, ports[name])
            ignored |= node.keys() & {"cls", "cpu", "cores", "privateDirs",
                                      "" if settings["gateway"] else "defaultRoute"}
        graph.add_node(node.get(_WHERE, path), str(name), settings)
    if ignored:
        warn(f"{path}: the lab leaves out {', '.join(sorted(ignored))}")
    return graph


def run_script(path: str, source: bytes, arguments: str) -> Graph:
    try:
        return _describe(path, _run(path, source, arguments))
    except LabError:
        raise
    except (Exception, SystemExit) as error:
        where = _place(path, reversed(list(traceback.walk_tb(error.__traceback__))))
        cause = str(error)
        if isinstance(error, SyntaxError) and error.filename in (path, None):
            where, cause = f"{path}:{error.lineno or 1}", error.msg
        raise refuse(where, f"{type(error).__name__}: {' '.join(cause.split())}") from None
