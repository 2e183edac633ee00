"""A link's bandwidth, delay, loss and queue: how they are written, and the qdiscs for them."""

import re
from dataclasses import dataclass, replace

from .errors import LabError

MAX_MBITS = 1_000_000
MAX_DELAY_MS = 60_000
MAX_QUEUE = 1_000_000
DEFAULT_QUEUE = 1000

_NUMBER = r"([0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?|\.[0-9]+)"
_RATE_UNITS = {prefix + suffix: factor
               for prefix, factor in (("k", 1e-3), ("m", 1.0), ("g", 1e3))
               for suffix in ("", "bit", "bit/s", "b/s", "bps")}
# For each key: its units, its range in the unit whose factor is 1, and how to write it.
_KEYS: dict[str, tuple[dict[str, float], float, float, str]] = {
    "bw": ({"": 1, "bit": 1e-6, "bit/s": 1e-6, "bps": 1e-6, **_RATE_UNITS}, 0.001, MAX_MBITS,
           "Mbit/s above 0, such as 10"),
    "delay": ({"us": 1e-3, "µs": 1e-3, "μs": 1e-3, "ms": 1, "s": 1e3}, 0, MAX_DELAY_MS,
              "a time of up to 60s with its unit, such as 1ms"),
    "loss": ({"": 1, "%": 1}, 0, 100, "a percentage from 0 to 100"),
    "queue": ({"": 1}, 1, MAX_QUEUE, f"a whole number of packets from 1 to {MAX_QUEUE}"),
}


@dataclass(frozen=True)
class Shape:
    """What each direction of a link is limited to. None is unset."""

    bw: float | None = None  # Mbit/s
    delay: float | None = None  # ms
    loss: float | None = None  # percent
    queue: float | None = None  # packets

    def with_setting(self, key: str, text: str) -> "Shape":
        """Raises ValueError, which says how to write the setting."""
        if key not in _KEYS:
            raise ValueError(f"a link has no setting '{key}'; use {', '.join(_KEYS)}")
        units, lowest, highest, form = _KEYS[key]
        match = None if "B/s" in text else re.fullmatch(_NUMBER + r"\s*(\S*)", text.strip().lower())
        if match and (match[2] in units or (not match[2] and float(match[1]) == 0)):
            value = float(match[1]) * units.get(match[2], 1)
            if lowest <= value <= highest and (key != "queue" or value == int(value)):
                return replace(self, **{key: value})
        raise ValueError(f"{key} cannot be '{text}'; give {form}")

    def over(self, defaults: "Shape") -> "Shape":
        return replace(defaults, **{key: value for key, value in vars(self).items()
                                    if value is not None})

    @property
    def needs_netem(self) -> bool:
        return bool(self.delay or self.loss)

    def without_netem(self) -> "Shape":
        return replace(self, delay=None, loss=None)

    def commands(self, interface: str) -> list[str]:
        """For `tc -batch`. The rate is htb's, which unlike tbf passes large offloaded frames."""
        commands = []
        parent = "root"
        if self.bw:
            commands += [f"qdisc add dev {interface} root handle 5: htb default 1",
                         f"class add dev {interface} parent 5: classid 5:1 htb "
                         f"rate {round(self.bw * 1e6)}bit burst {self._burst()} "
                         f"cburst {self._burst()} quantum 60000"]
            parent = "parent 5:1"
        leaf = f"qdisc add dev {interface} {parent} handle 10:"
        limit = f"limit {int(self.queue or DEFAULT_QUEUE)}"
        if self.needs_netem:
            commands.append(f"{leaf} netem {limit} delay {round((self.delay or 0) * 1000)}us "
                            f"loss {self.loss or 0:f}%")
        elif self.queue:
            commands.append(f"{leaf} pfifo {limit}")
        return commands

    def _burst(self) -> int:
        """Mininet's 15 kB, or a millisecond of traffic where that is more."""
        return max(15_000, round((self.bw or 0) * 125))


def parse_shape(text: str) -> Shape:
    """The argument of --link, such as bw=10,delay=1ms."""
    shape = Shape()
    for setting in filter(None, text.split(",")):
        key, _, value = setting.partition("=")
        try:
            shape = shape.with_setting(key.strip(), value)
        except ValueError as error:
            raise LabError(f"--link: {error}", "usage") from None
    return shape
