"""One ICMP echo from every host to every other, many at a time, and never a second try."""

import itertools
import os
import random
import selectors
import socket
import struct
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NamedTuple

from . import kernel
from .errors import LabError

BATCH = 128  # Echoes sent together.
BATCH_SECONDS = 0.25  # The next batch starts after this long, whatever is unanswered.
REPLY_SECONDS = 3.0  # How long the last replies may take.
DUPLICATE_SECONDS = 0.05  # How long to listen for duplicates at the end.
STOCK_NEIGHBOUR_LIMIT = 1024
MAX_PAIRS = 1_100_000  # Enough for 1,024 hosts.

_ECHO_REQUEST = 8
_SOL_RAW, _ICMP_FILTER = 255, 1
_ALL_BUT_ECHO_REPLIES = struct.pack("I", 0xFFFFFFFE)
_PAYLOAD = struct.Struct("!8sI44x")  # This run's token and the target's index; ping's 56 bytes.

Pair = tuple[int, int]


class Pinger(NamedTuple):
    name: str
    address: str
    handle: socket.socket


def _neighbour_limit() -> int | None:
    """Of the ARP table, which all namespaces share. It shows only in the machine's first."""
    try:
        return int(Path("/proc/sys/net/ipv4/neigh/default/gc_thresh3").read_text())
    except OSError:
        return None


def must_forget(hosts: int) -> bool:
    """Whether the ARP table may be too small for every pair."""
    return hosts * hosts > (_neighbour_limit() or STOCK_NEIGHBOUR_LIMIT)


def neighbour_shortage(hosts: int) -> str | None:
    """Advice, if the ARP table is known to be too small for every pair."""
    needed, limit = hosts * hosts, _neighbour_limit()
    if not limit or needed <= limit:
        return None
    return (f"the machine's neighbour table holds {limit} entries, too few for all {hosts} hosts "
            "to talk to each other at once (`epc-lab pingall` works within it); raise it with "
            f"`sudo sysctl net.ipv4.neigh.default.gc_thresh3={2 * needed}`")


def choose_pairs(count: int, sample: int | None = None, seed: int = 0) -> list[Pair]:
    """Every ordered pair of `count` hosts, or `sample` of them, in rounds.

    In a round each host is once a source and once a target. A sample takes random rounds on a
    random ring of the hosts, and has a pair both ways only if it holds more than half of all.
    """
    if sample is not None and sample < 1:
        raise LabError(f"--sample {sample}: give at least 1 pair", "usage")
    every = count * (count - 1)
    wanted = min(every, sample or every)
    if wanted > MAX_PAIRS:
        raise LabError(f"{wanted:,} pairs are too many; give --sample N, with N up to {MAX_PAIRS}",
                       "too_many_pairs")
    ring, steps = list(range(count)), list(range(1, count))
    if sample:
        chance = random.Random(seed)
        chance.shuffle(ring)
        chance.shuffle(steps)
        steps.sort(key=lambda step: 2 * step >= count)
    pairs = (pair for step in steps for pair in zip(ring, ring[step:] + ring[:step]))
    return list(itertools.islice(pairs, wanted))


def ping_all(hosts: Sequence[Any], forget: bool = False, sample: int | None = None,
             seed: int = 0) -> dict[str, Any]:
    """Pings between LabHosts. With `forget`, ARP entries are removed once they have served."""
    with ExitStack() as stack:
        pingers = [Pinger(host.name, host.IP(), stack.enter_context(host.namespace.call(_open)))
                   for host in hosts if host.IP()]
        pairs = choose_pairs(len(pingers), sample, seed)
        selector = stack.enter_context(selectors.DefaultSelector())
        result = _Round(pingers, selector, forget).run(pairs)
    return result


def _open() -> socket.socket:
    handle = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    handle.setsockopt(_SOL_RAW, _ICMP_FILTER, _ALL_BUT_ECHO_REPLIES)
    handle.setblocking(False)
    return handle


def _echo_request(payload: bytes) -> bytes:
    # The one's complement sum of 16-bit words is the whole number modulo 0xffff.
    total = ((_ECHO_REQUEST << 8) + int.from_bytes(payload, "big")) % 0xFFFF
    return struct.pack("!BxH4x", _ECHO_REQUEST, 0xFFFF - total) + payload


class _Round:
    def __init__(self, pingers: list[Pinger], selector: selectors.BaseSelector,
                 forget: bool) -> None:
        self._pingers = pingers
        self._selector = selector
        self._forget = forget
        self._token = os.urandom(8)
        self._unanswered: set[Pair] = set()
        self._replies: Counter[Pair] = Counter()
        for index, pinger in enumerate(pingers):
            selector.register(pinger.handle, selectors.EVENT_READ, index)

    def run(self, pairs: list[Pair]) -> dict[str, Any]:
        for start in range(0, len(pairs), BATCH):
            batch = pairs[start:start + BATCH]
            for pair in batch:
                self._send(pair)
            self._listen(BATCH_SECONDS, set(batch))
        self._listen(REPLY_SECONDS, set(self._unanswered))
        self._listen(DUPLICATE_SECONDS, None)
        return {"sent": len(pairs), "received": len(self._replies),
                "duplicates": sum(self._replies.values()) - len(self._replies),
                "lost": [[self._pingers[index].name for index in pair]
                         for pair in sorted(self._unanswered)]}

    def _send(self, pair: Pair) -> None:
        source, target = pair
        self._unanswered.add(pair)
        with suppress(OSError):  # No route, for one, which counts as a loss.
            self._pingers[source].handle.sendto(_echo_request(_PAYLOAD.pack(self._token, target)),
                                                (self._pingers[target].address, 0))

    def _listen(self, seconds: float, awaited: set[Pair] | None) -> None:
        """Takes replies for `seconds`, or until all of `awaited` have come."""
        deadline = time.monotonic() + seconds
        while (awaited is None or awaited) and (left := deadline - time.monotonic()) > 0:
            for key, _ in self._selector.select(left):
                pair = self._receive(key.data)
                if pair and awaited:
                    awaited.discard(pair)

    def _receive(self, source: int) -> Pair | None:
        try:
            packet, (sender, _) = self._pingers[source].handle.recvfrom(256)
            token, target = _PAYLOAD.unpack(packet[-_PAYLOAD.size:])
        except (OSError, struct.error):
            return None
        if token != self._token or sender != self._pingers[target].address:
            return None
        self._replies[source, target] += 1
        self._unanswered.discard((source, target))
        if self._forget and (target, source) not in self._unanswered:
            kernel.forget_neighbour(self._pingers[source].handle, sender)
            kernel.forget_neighbour(self._pingers[target].handle, self._pingers[source].address)
        return source, target
