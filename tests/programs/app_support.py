"""For the tests of apps that come and go: plugins to build, and agents that agree."""

import subprocess
import threading
from contextlib import suppress

from peers import ROOT, eventually, run

ACL = """
tables:
  acl:
    keys: [tcp.dport]
    actions: {deny: drop denied, allow: drop allowed}
    entries: [{tcp.dport: 1, do: allow}]
"""
WIRING = """
#include <epc/epc.h>
static void join(struct epc_app *app, const char *a, unsigned i, const char *b, unsigned j) {
    const struct epc_node *one = epc_node_by_name(app, a), *other = epc_node_by_name(app, b);
    if (one && other) epc_link_add(app, epc_port_by_index(one, i), epc_port_by_index(other, j), 0);
}
static void on_host(const struct epc_event *event, void *app) {
    join(app, "h1", 1, "s1", 1), join(app, "s1", 2, "s2", 2), join(app, "s2", 1, "h2", 1);
}
static int start(struct epc_app *app, struct epc_error *error) {
    epc_subscribe(app, EPC_EVENT_HOST_JOIN, on_host, app);
    return 0;
}
EPC_PLUGIN(.name = "wiring", .start = start, .replaces = "topo");
"""
EVERYTHING = (ROOT / "tests/programs/everything_plugin.c").read_text()


def build(path, source, *flags):
    subprocess.run(["cc", "-shared", "-fPIC", f"-I{ROOT}/include", *flags, "-o", path, "-xc", "-"],
                   input=source, text=True, check=True)
    return path


class Agent:
    """Keeps what it is sent. It holds back all answers while `awake` is clear, and the answers to
    questions always, unless it is `talkative`."""

    def __init__(self, controller, name):
        is_host = name[0] == "h"
        ports = [{"index": index, "number": index, "name": f"eth{index}", "up": True}
                 for index in range(1, 2 if is_host else 5)]
        self.wire = controller.join(name=name, node_id=2 * int(name[1]), is_host=is_host,
                                    ports=ports)
        self.wire.socket.settimeout(None)
        self.talkative = True
        self.refusals = 0
        self.questions = []
        self.floods = set()
        self.awake = threading.Event()
        self.awake.set()
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with suppress(OSError):
            while True:
                message = self.wire.receive()
                self.awake.wait()
                self._answer(message.WhichOneof("body"), message)

    def _answer(self, body, message):
        if body == "batch":
            self._take(message.batch)
        elif body == "inventory_request":
            self.floods = set()
            self.wire.send(inventory={})
        elif body in ("counters_request", "cells_request"):
            self.questions.append({body.split("_")[0]: {"id": getattr(message, body).id}})
            if self.talkative:
                self.catch_up()

    def _take(self, batch):
        refuses = self.refusals and batch.program
        self.refusals -= bool(refuses)
        for change in batch.changes:
            if change.HasField("port"):
                (self.floods.add if change.port.floods else self.floods.discard)(change.port.index)
        self.wire.send(ack={"id": batch.id, "error": "it is full" if refuses else ""})

    def catch_up(self):
        while self.questions:
            self.wire.send(**self.questions.pop(0))


def settle(controller):
    eventually(lambda: controller.ctl("status")["settled"])


def connect(controller):
    """h1 - s1 - s2 - h2, once the app `wiring` has linked them."""
    controller.agents = {name: Agent(controller, name) for name in ("s1", "s2", "h1", "h2")}
    settle(controller)
    return controller


def apps(controller):
    return [app["name"] for app in controller.ctl("app", "list")["apps"]]


def entries(controller, table, node="s1"):
    shown = run("epcctl", "--lab", controller.run_dir, "table", "show", table, "--switch", node)
    return sorted(line.partition("#")[0].strip() for line in shown.stdout.splitlines()
                  if "do=" in line)


def picture(controller):
    """All that a user can see of what apps have made."""
    settle(controller)
    stats, graph = controller.ctl("stats"), controller.ctl("topology")
    return {"apps": sorted(apps(controller)), "acl": entries(controller, "acl"),
            "stats": {group: sorted(stats.get(group, [])) for group in ("all", "routing")},
            "commands": sorted(row["command"] for row in controller.ctl("commands")["rows"]),
            "floods": set(controller.agents["s1"].floods),
            "files": controller.ctl("pipeline", "list"), "path": controller.ctl("path", "h1", "h2"),
            "hosts": graph["hosts"], "links": graph["links"], "weights": controller.ctl("weight")}
