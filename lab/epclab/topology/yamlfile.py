"""Reads EPC's own topology file.

It works on YAML's nodes, not on loaded values. Nodes know their lines, and their text is as it was
typed: YAML 1.1 would turn `1:30` or a MAC address into a number, and a switch named `no` to False.
"""

import re
from collections.abc import Callable, Iterator
from functools import partial
from ipaddress import IPv4Address, IPv6Address, IPv6Interface
from typing import TypeVar

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from ..errors import LabError
from ..shaping import Shape
from .model import Builder, Routing, Topology, Wishes, refuse
from .values import parse_dpid, parse_ip, parse_mac, parse_weight

Address = TypeVar("Address", IPv4Address, IPv6Address, IPv6Interface)
Value = TypeVar("Value")

_HOST_KEYS = ("ip", "mac", "gateway", "ip6", "gateway6")
_LINK_FORM = "write a link as [s1, s2], [s1:9, s2:300] or [s1, s2, {bw: 100}]"


def read_yaml(path: str, data: bytes, wishes: Wishes) -> Topology:
    try:
        return _Reader(path, wishes).read(_compose(path, data))
    except RecursionError:
        raise refuse(path, "the YAML is nested too deeply") from None


def _compose(path: str, data: bytes) -> Node:
    try:
        stream = yaml.compose_all(data, yaml.BaseLoader)  # type: ignore[no-untyped-call]
        documents = [document for document in stream if not _is_null(document)]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = str(error.problem)
        if "'\\t'" in problem:
            problem = "YAML allows no tab here; use spaces"
        elif error.context and error.context_mark:
            problem += f" ({error.context} from line {error.context_mark.line + 1})"
        raise refuse(f"{path}:{mark.line + 1 if mark else 1}", problem) from None
    except yaml.reader.ReaderError as error:
        line = data.count(b"\n", 0, error.position) + 1
        raise refuse(f"{path}:{line}", "this is not UTF-8 text; save the file as UTF-8") from None
    if not documents:
        raise refuse(f"{path}:1", "the file is empty; it needs `switches`, `hosts` and `links`")
    if len(documents) > 1:
        raise refuse(f"{path}:{documents[1].start_mark.line + 1}",
                     "a second document begins here; keep one topology in a file")
    root: Node = documents[0]
    return root


def _is_null(node: Node) -> bool:
    return (isinstance(node, ScalarNode) and not node.style
            and node.value in ("", "~", "null", "Null", "NULL"))


class _Reader:
    def __init__(self, path: str, wishes: Wishes) -> None:
        self._path = path
        self._builder = Builder(path, wishes)

    def read(self, root: Node) -> Topology:
        sections = self._settings(root, "a topology", ("switches", "hosts", "links"))
        for name, settings in self._nodes(sections.get("switches"), "switch", ("dpid",)):
            is_quoted = bool(getattr(settings.get("dpid"), "style", None))
            dpid = self._value(settings, "dpid", partial(parse_dpid, is_quoted=is_quoted))
            self._builder.add_switch(self._text(name), dpid, self._where(name))
        for name, settings in self._nodes(sections.get("hosts"), "host", _HOST_KEYS):
            ip = self._value(settings, "ip", parse_ip)
            mac = self._value(settings, "mac", parse_mac)
            routing = Routing(self._address(settings.get("gateway"), IPv4Address, "10.0.1.1"),
                              self._address(settings.get("ip6"), IPv6Interface, "fd00:1::2/64"),
                              self._address(settings.get("gateway6"), IPv6Address, "fd00:1::1"))
            self._builder.add_host(self._text(name), ip, mac, self._where(name), routing)
        if "links" in sections:
            if not isinstance(sections["links"], SequenceNode):
                raise self._refuse(sections["links"], f"`links` must be a list; {_LINK_FORM}")
            for link in sections["links"].value:
                self._link(link)
        return self._builder.finish()

    def _where(self, node: Node) -> str:
        return f"{self._path}:{node.start_mark.line + 1}"

    def _refuse(self, node: Node, message: str) -> LabError:
        return refuse(self._where(node), message)

    def _text(self, node: Node) -> str:
        if not isinstance(node, ScalarNode):
            raise self._refuse(node, "a single word or number belongs here, not a list or mapping")
        return str(node.value).strip()

    def _settings(self, node: Node, what: str, keys: tuple[str, ...]) -> dict[str, Node]:
        """A mapping's values by key, with `<<` merged in and the empty ones left out."""
        if _is_null(node):
            return {}
        if not isinstance(node, MappingNode):
            raise self._refuse(node, f"{what} must be a mapping with the keys {', '.join(keys)}")
        merged: dict[str, Node] = {}
        own: dict[str, Node] = {}
        for key_node, value in node.value:
            key = self._text(key_node)
            if key == "<<":
                merged |= self._settings(value, what, keys)
            elif key not in keys:
                hint = "put a space after the colon" if ":" in key else f"use {', '.join(keys)}"
                raise self._refuse(key_node, f"{what} has no key '{key}'; {hint}")
            elif key in own:
                raise self._refuse(key_node, f"`{key}` is given twice; keep one")
            else:
                own[key] = value
        return {key: value for key, value in (merged | own).items() if not _is_null(value)}

    def _nodes(self, section: Node | None, kind: str,
               keys: tuple[str, ...]) -> Iterator[tuple[Node, dict[str, Node]]]:
        """Each node's name and settings, from a list, a mapping, or a list of mappings."""
        if section is None:
            return
        if isinstance(section, ScalarNode):
            raise self._refuse(section, f"each {kind} must be in a list, as in [{section.value}]")
        for item in section.value if isinstance(section, SequenceNode) else [section]:
            if isinstance(item, MappingNode):
                for name, settings in item.value:
                    yield name, self._settings(settings, f"{kind} {self._text(name)}", keys)
            else:
                yield item, {}

    def _value(self, settings: dict[str, Node], key: str,
               parse: Callable[[str], Value]) -> Value | None:
        try:
            return parse(self._text(settings[key])) if key in settings else None
        except ValueError as error:
            raise self._refuse(settings[key], str(error)) from None

    def _address(self, node: Node | None, kind: type[Address], example: str) -> Address | None:
        if node is None:
            return None
        text = self._text(node)
        try:
            address = kind(f"{text}/64" if "/" in example and "/" not in text else text)
            if not (address.is_multicast or address.is_loopback or not int(address) or "%" in text):
                return address
        except ValueError:
            pass
        raise self._refuse(node, f"'{text}' is not an address such as {example}")

    def _link(self, node: Node) -> None:
        if not isinstance(node, SequenceNode) or len(node.value) not in (2, 3):
            raise self._refuse(node, _LINK_FORM)
        (a, a_port), (b, b_port) = map(self._end, node.value[:2])
        settings = {} if len(node.value) == 2 else self._settings(
            node.value[2], "a link's third part", (*vars(Shape()), "weight"))
        shape = Shape()
        for key in vars(shape):
            shape = self._value(settings, key, partial(shape.with_setting, key)) or shape
        self._builder.add_link(a, b, (a_port, b_port), shape, self._where(node),
                               self._value(settings, "weight", parse_weight))

    def _end(self, node: Node) -> tuple[str, int | None]:
        if isinstance(node, MappingNode) and len(node.value) == 1:  # `s1: 9`, with a space.
            name, port = map(self._text, node.value[0])
        else:
            text = self._text(node)
            if text in self._builder or ":" not in text:
                return text, None
            name, _, port = text.rpartition(":")
        if not re.fullmatch("[0-9]{1,20}", port.strip()):
            raise self._refuse(node, f"'{port}' is not a port number; write it as {name}:9")
        return name.strip(), int(port)
