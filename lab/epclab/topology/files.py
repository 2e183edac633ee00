"""Reads a topology file with the reader that its name, or else its text, calls for."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..errors import warn
from .edgelist import read_adjacency_list, read_edge_list
from .gml import read_gml
from .graph import Graph
from .graphml import read_graphml
from .jsonfile import read_json
from .model import Topology, Wishes, refuse
from .script import run_script
from .yamlfile import read_yaml

MAX_FILE_BYTES = 16 << 20

_READERS: dict[str, Callable[[str, str], Graph]] = {
    "graphml": read_graphml, "gml": read_gml, "json": read_json, "csv": read_edge_list,
    "adjlist": read_adjacency_list}
_SUFFIXES = {"yaml": "yaml", "yml": "yaml", "tsv": "csv", "edgelist": "csv", "edges": "csv",
             **{name: name for name in _READERS}}


def read_file(path: str, wishes: Wishes) -> Topology:
    if Path(path).suffix.lower() == ".py":
        return read_script(path, "", wishes)
    return read_contents(path, _contents(path), wishes)


def read_script(path: str, arguments: str, wishes: Wishes) -> Topology:
    return run_script(path, _contents(path), arguments).build(wishes)


def read_contents(path: str, data: bytes, wishes: Wishes) -> Topology:
    kind = _SUFFIXES.get(Path(path).suffix.lower()[1:])
    if kind == "yaml":
        return read_yaml(path, data, wishes)
    text = _decode(path, data)
    if not text.strip():
        raise refuse(f"{path}:1", "the file is empty")
    # GraphML is often saved as .gml.
    kind = "graphml" if text.lstrip().startswith("<?xml") else kind or _recognise(text)
    if kind == "yaml":
        return read_yaml(path, data, wishes)
    try:
        return _READERS[kind](path, text).build(wishes)
    except RecursionError:
        raise refuse(path, "the file is nested too deeply") from None


def _contents(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise refuse(path, str(error.strerror)) from None
    if len(data) > MAX_FILE_BYTES:
        raise refuse(path, f"a topology file may have {MAX_FILE_BYTES >> 20} MB at most")
    return data


def _decode(path: str, data: bytes) -> str:
    """With each line ending in \\n."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]{1,40})""", data)
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        text = _decode_otherwise(f"{path}:{line}", data, declared[1].decode() if declared else "")
    text = re.sub("\r+\n|\r", "\n", text)
    if control := re.search("[\0-\x08\x0e-\x1f]", text):
        raise refuse(f"{path}:{text.count(chr(10), 0, control.start()) + 1}",
                     "this is not text; unpack or export the file, and save it as UTF-8")
    return text


def _decode_otherwise(where: str, data: bytes, declared: str) -> str:
    with suppress(LookupError, ValueError):
        return data.decode(declared)
    with suppress(UnicodeDecodeError):
        if b"\0" not in data:
            text = data.decode("cp1252")
            warn(f"{where}: this is not UTF-8, so the file is read as Windows-1252")
            return text
    raise refuse(where, "this is not UTF-8 text; save the file as UTF-8")


def _recognise(text: str) -> str:
    """The format of a file whose name does not tell."""
    body = re.sub(r"(?m)^[ \t]*#.*", "", text).lstrip()
    if body.startswith("<"):
        return "graphml"
    if re.match(r'\{\s*"', body):
        return "json"
    if re.search(r"(?im)^[ \t]*graph\s*\[", body):
        return "gml"
    is_yaml = body.startswith(("{", "---", "%YAML")) or re.search(
        r"""(?im)^[ \t]*["']?(switches|hosts|links)["']?[ \t]*:""", body)
    return "yaml" if is_yaml else "csv"
