"""What traffic loses, and users wait, while a controller or an agent is replaced."""

import time
from functools import partial

from epclab import Lab
from epclab.experiments.failover import CALM_SECONDS
from epclab.experiments.harness import Row, interleave
from epclab.stream import Stream

FILE = "/dev/stdin"
PIPELINE = "tables: {extra: {when: tcp.dport == 23, do: drop telnet}}\n"
AWAY_SECONDS = 0.5
PATIENCE_SECONDS = 30


def lost_over_restart(node: str) -> float:
    with Lab("fattree", "--datapath", "ebpf") as lab:
        time.sleep(CALM_SECONDS)
        victim = lab.api.get("path", {"from": "h1", "to": "h16"})["paths"][0]["switches"][0]
        with Stream(lab, "h1", "h16", "10.0.0.16") as stream:
            lab.do("kill", victim if node == "switch" else node)
            time.sleep(AWAY_SECONDS)
            lab.do("start", victim if node == "switch" else node)
            lab.do("wait")
            stream.wait(1000)
        return stream.lost


def restarts(quick: bool) -> list[Row]:
    names = {"controller": "the controller", "switch": "an ebpf switch's agent",
             "h1": "an ebpf host's agent"}
    results = interleave("restarts", {node: partial(lost_over_restart, node) for node in names},
                         1 if quick else 5)
    return [Row(f"packets lost over a restart of {names[node]}", lost, "", 0, at_most=True)
            for node, lost in results.items()]


def change_leader() -> tuple[float, float]:
    with Lab("fattree", "--datapath", "ebpf", "--controllers", "3") as lab:
        time.sleep(CALM_SECONDS)
        with Stream(lab, "h1", "h16", "10.0.0.16") as stream:
            lab.do("kill", "controller")
            killed = time.monotonic()
            while lab.attempt("epcctl", "pipeline", "load", FILE, input=PIPELINE).returncode:
                if time.monotonic() > killed + PATIENCE_SECONDS:
                    raise RuntimeError("no controller has taken over")
                time.sleep(0.02)
            seconds = time.monotonic() - killed
            lab.do("wait")
            stream.wait(1000)
        return stream.lost, seconds


def leader_change(quick: bool) -> list[Row]:
    lost, seconds = zip(*interleave("leader", {"": change_leader}, 1 if quick else 7)[""])
    return [Row("packets lost over a change of leader", list(lost), "", 0, at_most=True),
            Row("leader killed to a change accepted", list(seconds), "s", 5, 2, at_most=True)]
