"""The settings of nodes and links, from their text. A ValueError says how to write one."""

import math
import re
from contextlib import suppress
from ipaddress import IPv4Interface

from .model import HOST_PREFIX


def parse_dpid(text: str, is_quoted: bool = True) -> int:
    """Decimal, unless it is written as epcctl prints it or can only be hexadecimal."""
    text = text.lower()
    if re.fullmatch("0|[1-9][0-9]{0,30}", text) and not (is_quoted and len(text) == 16):
        return int(text)
    if re.fullmatch("0x[0-9a-f]+|[0-9a-f]{16}|[0-9a-f]{2}(:[0-9a-f]{2}){5,7}", text):
        return int(text.replace(":", ""), 16)
    raise ValueError(f"'{text}' is not a dpid; write a decimal number (26), 0x1a, or all 16 "
                     "hexadecimal digits")


def parse_ip(text: str) -> IPv4Interface:
    with suppress(ValueError):
        ip = IPv4Interface(text if "/" in text else f"{text}/{HOST_PREFIX}")
        if not (ip.ip.is_multicast or ip.ip.is_unspecified or ip.ip.is_loopback
                or ip.ip.is_reserved or ip.ip.is_link_local):
            return ip
    raise ValueError(f"'{text}' is not a host's IPv4 address; write it as 10.0.0.1/8")


def parse_mac(text: str) -> str:
    mac = text.lower().replace("-", ":")
    if not re.fullmatch("[0-9a-f][02468ace](:[0-9a-f]{2}){5}", mac) or not mac.strip("0:"):
        raise ValueError(f"'{text}' is not a unicast MAC address; write it as 02:00:00:00:00:01")
    return mac


def parse_port(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,20}(\.0)?", text):
        raise ValueError(f"'{text}' is not a port number")
    return int(text.removesuffix(".0"))


def parse_weight(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise ValueError(f"a weight cannot be '{text}'; give a number that is not negative, such as 10")
