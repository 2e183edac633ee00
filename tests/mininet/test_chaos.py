"""Seeded random faults, one after another, checked against networkx after each."""

import itertools
import os
import random
from contextlib import ExitStack

import networkx
import pytest
from support import EXAMPLES, epcctl, eventually, graph

FAULTS = {False: 12, True: 200}  # With --full.
MAX_BROKEN = 4


class Chaos:
    def __init__(self, lab, seed):
        self.lab = lab
        self.chance = random.Random(seed)
        self.links = [(a, b) for (a, _), (b, _) in graph(lab)]
        self.nodes = sorted({name for link in self.links for name in link})
        self.hosts = [name for name in self.nodes if name[0] == "h"]
        self.broken = []
        self.ports = {23}

    def cut(self):
        link = self.chance.choice([link for link in self.links if link not in self.broken])
        self.lab.do("link", *link, self.chance.choice(["down", "blackhole"]))
        self.broken.append(link)

    def mend(self):
        link = self.broken.pop(self.chance.randrange(len(self.broken)))
        self.lab.do("link", *link, "up")

    def restart(self, kind):
        node = self.chance.choice([name for name in self.nodes if name[0] == kind])
        self.lab.do("kill", node)
        self.lab.do("start", node, *self.chance.choice([[], ["--empty"]]))

    def restart_switch(self):
        self.restart("s")

    def restart_host(self):
        self.restart("h")

    def kill_leader(self):
        name = "controller" + self.lab.api.leader().name[1:]
        self.lab.do("kill", name)
        if self.chance.random() < 0.5 and len(self.broken) < MAX_BROKEN:
            self.cut()
        self.lab.do("start", name)

    def partition_etcd(self):
        """To the others, a frozen member is one behind a partition."""
        members = self.chance.sample(["etcd1", "etcd2", "etcd3"], self.chance.choice([1, 2]))
        with ExitStack() as stack:
            stack.enter_context(self.lab.frozen(*members))
            port = self.chance.randrange(1024, 65536)
            if len(members) == 2:
                assert "error" in self.block(port)
                return
            eventually(lambda: "error" not in self.block(port))
            self.ports.add(port)

    def block(self, port):
        return epcctl(self.lab, "table", "add", "firewall", f"tcp.dport={port}", "do=deny")

    def strike(self):
        faults = [self.restart_switch, self.restart_host, self.kill_leader, self.partition_etcd]
        faults += [self.cut] * 2 * (len(self.broken) < MAX_BROKEN) + [self.mend] * len(self.broken)
        fault = self.chance.choice(faults)
        fault()
        return fault.__name__

    def check(self):
        self.lab.do("wait", "--timeout", "90")
        network = networkx.Graph(link for link in self.links if link not in self.broken)
        network.add_nodes_from(self.nodes)
        apart = sorted([a, b] for a, b in itertools.permutations(self.hosts, 2)
                       if not networkx.has_path(network, a, b))
        # Linux fails the next pings by itself while an ARP request from before is unanswered.
        for host in self.hosts:
            self.lab.run(host, "ip", "neighbour", "flush", "all")
        result = self.lab.pingall()
        assert (sorted(result["lost"]), result["duplicates"]) == (apart, 0)
        assert epcctl(self.lab, "audit")["mended"] == []
        shown = self.lab.attempt("epcctl", "table", "show", "firewall", "--switch", "s1").stdout
        assert {int(word.partition("=")[2], 0) for word in shown.split()
                if word.startswith("tcp.dport=")} == self.ports


@pytest.mark.parametrize("datapath", ["ebpf", "user"], indirect=True)
def test_after_each_fault_exactly_the_connected_pairs_talk(start_lab, datapath, request):
    lab = start_lab("leafspine,2,3,2", "--controllers", "3", "--pipeline",
                    str(EXAMPLES / "firewall.yaml"))
    chaos = Chaos(lab, f"{datapath} {os.environ.get('EPC_SEED', 0)}")
    for number in range(FAULTS[request.config.getoption("--full")] // 2):
        print(number, chaos.strike(), chaos.broken, flush=True)
        chaos.check()
