"""`make bench B=protocols`: live changes, a user's tunnel, and large tables."""

import json
import re
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing
from functools import partial
from ipaddress import IPv4Address
from pathlib import Path

from epclab.daemon import Logs
from epclab import Lab
from epclab.experiments.harness import Row, interleave, ratios
from epclab.experiments.peer import Peer
from epclab.ovs import Bridge, OpenVswitch
from epclab.programs import program, running
from fabric import CLIENT, LINE, SERVER_ADDRESS, tcp_gigabits
from runner import run_benchmark

TUNNEL = str(Path(__file__).parents[1] / "examples/tunnel.yaml")
SWITCHES = 20
ENTRIES = 100_000
TABLE = f"""
tables:
  routes:
    keys: [ipv4.dst]
    size: {ENTRIES}
    actions:
      send: {{parameters: {{port: 16}}, do: output port}}
"""


def timed_epcctl(lab: Lab, *arguments: str) -> float:
    started = time.monotonic()
    subprocess.run(lab.command_line("epcctl", *arguments), capture_output=True, check=True)
    return time.monotonic() - started


def change_under_ping(lab: Lab) -> tuple[float, int]:
    """The seconds that a load takes, and the pings lost from before it until after the unload."""
    with running(lab.spawn("h1", "ping", "-i0.001", "-w60", "10.0.0.16",
                           stdout=subprocess.PIPE)) as ping:
        assert ping.stdout
        output = ping.stdout.readline() + ping.stdout.readline()
        seconds = timed_epcctl(lab, "pipeline", "load", TUNNEL)
        timed_epcctl(lab, "pipeline", "unload", TUNNEL)
        time.sleep(0.1)
        ping.send_signal(signal.SIGINT)
        output += ping.stdout.read()
    answered = {int(number) for number in re.findall(rb"icmp_seq=(\d+) ttl", output)}
    return seconds, max(answered) - len(answered)


def live_change(quick: bool) -> list[Row]:
    with Lab("fattree", "--datapath", "ebpf") as lab:
        runs = interleave("live change", {"load": partial(change_under_ping, lab)},
                          1 if quick else 9)["load"]
    return [
        Row("pipeline load to in force at k=4, for each switch",
            [1000 * seconds / SWITCHES for seconds, _ in runs], "ms", 50, at_most=True),
        Row("pings lost at 1,000 a second, in all loads and unloads together",
            [sum(lost for _, lost in runs)], "", 0, at_most=True),
    ]


def tunnel(quick: bool) -> list[Row]:
    with ExitStack() as stack:
        start = partial(Lab, LINE, "--datapath", "ebpf")
        labs = {"the tunnel": stack.enter_context(start("--pipeline", TUNNEL)),
                "the plain fabric": stack.enter_context(start())}
        for lab in labs.values():
            lab.run(CLIENT, "ping", "-c1", "-w10", SERVER_ADDRESS)
        runs = interleave("TCP", {name: partial(tcp_gigabits, lab, 1)
                                  for name, lab in labs.items()}, 1 if quick else 9)
    return [
        Row(f"TCP over {LINE} through the tunnel, ebpf, against the plain fabric",
            ratios(*runs.values()), "x", 0.8),
        *(Row(f"TCP through {name}", samples, "Gbit/s") for name, samples in runs.items()),
    ]


def installing(quick: bool) -> list[Row]:
    addresses = [IPv4Address("11.0.0.0") + 37 * number for number in range(ENTRIES)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="epc-bench-")))
        pipeline, entries, flows = (folder / name for name in ("routes.yaml", "entries", "flows"))
        pipeline.write_text(TABLE)
        entries.write_text("".join(f"ipv4.dst={ip} do=send port=1\n" for ip in addresses))
        flows.write_text("".join(f"ip,nw_dst={ip},actions=output:1\n" for ip in addresses))
        lab = stack.enter_context(Lab("linear,1", "--datapath", "ebpf"))
        peer = Peer("linear,1")
        ovs = stack.enter_context(closing(OpenVswitch(peer.net.fabric, folder, Logs(folder))))
        ovs.add_bridges([Bridge(ovs, "s1", peer.net["s1"].dpid, {1: peer.ports()["s1"][0]}, None)])

        def ours() -> float:
            timed_epcctl(lab, "pipeline", "load", str(pipeline))
            seconds = timed_epcctl(lab, "table", "load", "routes", str(entries))
            assert lab.api.get("topology")["switches"][0]["entries"] > ENTRIES
            timed_epcctl(lab, "pipeline", "unload", str(pipeline))
            return ENTRIES / seconds

        def theirs(*options: str) -> float:
            started = time.monotonic()
            ovs.run("ovs-ofctl", *options, "add-flows", "s1", str(flows))
            seconds = time.monotonic() - started
            ovs.run("ovs-ofctl", "del-flows", "s1")
            return ENTRIES / seconds

        runs = interleave("installing", {
            "epcctl table load": partial(ours), "ovs-ofctl add-flows": partial(theirs),
            "ovs-ofctl --bundle add-flows": partial(theirs, "--bundle")}, 1 if quick else 5)
    loaded, plain, bundled = runs.values()
    return [
        Row(f"{ENTRIES:,} entries installed, against ovs-ofctl add-flows", ratios(loaded, plain),
            "x", 3, 10),
        Row("the same against ovs-ofctl --bundle add-flows", ratios(loaded, bundled), "x"),
        *(Row(f"entries a second, {name}", samples) for name, samples in runs.items()),
    ]


def lookups(quick: bool) -> list[Row]:
    timer = Path(program("epcctl")).parents[1] / "bench/lookups"
    results = json.loads(subprocess.check_output([timer, "1" if quick else "9"]))
    few = {(run["plane"], run["lookup"]): run["ns"] for run in results if run["entries"] == 10}

    def title(run: dict[str, str]) -> str:
        return f"time per frame, {run['plane']}, {run['entries']:,} {run['lookup']} entries"

    return [
        *(Row(f"{title(run)}, against 10", ratios(run["ns"], few[run["plane"], run["lookup"]]), "x",
              3, at_most=True) for run in results if run["entries"] != 10),
        *(Row(title(run), run["ns"], "ns") for run in results),
    ]


if __name__ == "__main__":
    run_benchmark(__doc__, [live_change, tunnel, installing, lookups])
