"""Builds the network of `--net mininet`, and starts its controller."""

import os
from argparse import Namespace
from functools import partial

from .backend import Roles
from .cluster import start_cluster
from .errors import warn
from .namespace import Namespace as NetworkNamespace, Outside
from .network import LabNetwork
from .nodes import choose_datapath
from .pingall import neighbour_shortage
from .programs import lab_environment, program
from .rundir import RunDirectory
from .shaping import Shape
from .topology.model import Topology

TABLE_SERVER_SOCKET = "tables.sock"


def build(options: Namespace, network: Topology, roles: Roles, run_dir: RunDirectory,
          arguments: list[str], defaults: Shape) -> LabNetwork:
    """`arguments` are the controller's."""
    net = LabNetwork()
    has_agents = len(roles.open_vswitch) < len(network.switches)
    datapath = net.fabric.call(partial(choose_datapath, options.datapath if has_agents else "user"))
    if shortage := neighbour_shortage(len(network.hosts)):
        warn(shortage)
    table_server = f"unix:{run_dir.path / TABLE_SERVER_SOCKET}"
    if options.table_server:
        arguments = [*arguments, "--set", f"tiers.server={table_server}"]
    taken = "c0" in network.switches or "c0" in network.hosts
    controller = net.addController(
        "controller" if taken else "c0", run_dir=run_dir, args=arguments, datapath=datapath,
        namespace=NetworkNamespace() if options.controllers else Outside(),
        log_level=options.log_level)
    if options.controllers:
        controller.n_peers = options.controllers
        start_cluster(options.controllers, run_dir.path, options.state, controller.args,
                      net.start_service)
    else:
        controller.start()
    if options.table_server:
        net.start_service("table-server", [program("epc-table-server"), "--listen", table_server,
                                           "--controller", controller.agent_addresses()])
    net.populate(network, defaults, roles)
    for switch in net.switches:
        switch.params["args"] = options.tuning
    if options.io == "xdp":
        net.finish_frames()
    if roles.open_vswitch:
        net.start_open_vswitch(run_dir.path, net.controllers[0].logs)
        os.environ.update(lab_environment(os.environ, run_dir.path))
    return net
