"""Reads edge lists, as networkx writes them, and tables with a link in each row."""

import ast
import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..errors import warn
from .graph import Graph, is_known, plain
from .model import refuse

# What a heading calls a link's two ends, perhaps beside a word such as "node".
_END_NAMES = (("source", "target"), ("source", "destination"), ("source", "dest"), ("src", "dst"),
              ("src", "dest"), ("from", "to"), ("start", "end"), ("head", "tail"), ("tail", "head"),
              ("origin", "destination"))
_SHORT_END_NAMES = (("a", "b"), ("u", "v"), ("1", "2"), ("a", "z"))
_NOUNS = "node|vertex|switch|router|device|site|endpoint|name|id"
_NUMBER = r"[-+]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,][0-9]{3})+")
MAX_TITLE_ROWS = 5
MAX_WARNINGS = 10


class _Row(NamedTuple):
    where: str
    cells: list[str]
    attributes: dict[Any, Any]


def _lines(path: str, text: str) -> Iterator[tuple[str, str]]:
    """Without comments and empty lines."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.lstrip().startswith(("%", "//")):
            kept = re.sub(r'("[^"]*"|\{[^{}]*\})|(?:^|\s)#.*', lambda match: match[1] or "", line)
            if kept.strip():
                yield f"{path}:{number}", kept


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"|\{.*', "x", line).strip() for line in lines[:100]]
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;,|"}
    mark = max(counts, key=counts.__getitem__)
    is_spaced = any(mark not in line and " " in line for line in bare) and mark == "\t"
    return mark if 2 * counts[mark] >= len(bare) and not is_spaced else " "


def _rows(path: str, text: str) -> Iterator[_Row]:
    lines = list(_lines(path, unicodedata.normalize("NFC", text)))
    named = re.fullmatch(r'(?i)"?sep=(.)"?\s*', lines[0][1]) if lines else None  # Excel's.
    lines = lines[bool(named):]
    delimiter = named[1] if named else _delimiter([line for _, line in lines])
    for where, line in lines:
        dictionary = None if line.rstrip().endswith('"') else re.search(r"\{.*", line)
        line = line[:dictionary.start()] if dictionary else line
        if line.count('"') % 2:
            raise refuse(where, "a quote is opened here and not closed on this line")
        try:
            (cells,) = csv.reader([line.replace("\t", " ").strip() if delimiter == " " else line],
                                  delimiter=delimiter, skipinitialspace=True)
            attributes = dict(ast.literal_eval(dictionary[0].strip())) if dictionary else {}
        except (csv.Error, ValueError, SyntaxError, TypeError, MemoryError):
            raise refuse(where, "write a link as `a b`, `a b 3` or `a b {'bw': 10}`") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if delimiter == ";" and (unclear := next(filter(_THOUSANDS.fullmatch, cells[2:]), None)):
            raise refuse(where, f"'{unclear}' could be either of two numbers; write thousands "
                         "with no mark, and fractions with other than three digits")
        if cells:
            yield _Row(where, cells, attributes)


def _end_columns(row: _Row) -> tuple[int, int] | None:
    """Where the two ends are, if this row is a heading."""
    stems = [re.sub(f"^({_NOUNS})|({_NOUNS})$", "", plain(cell)) for cell in row.cells]
    for pair in _END_NAMES:
        if set(pair) <= set(stems):
            return stems.index(pair[0]), stems.index(pair[1])
    return None


def _take_heading(rows: list[_Row]) -> tuple[list[str], tuple[int, int]]:
    """Removes it, if there is one, and gives its cells and the columns of the two ends."""
    for place, row in enumerate(rows[:MAX_TITLE_ROWS + 1]):
        if columns := _end_columns(row):
            if place:
                warn(f"{row.where}: this is the heading, so the rows above it are left out")
            del rows[:place + 1]
            return row.cells, columns
    has_one = rows and (any(map(is_known, rows[0].cells[2:])) or _is_short_heading(rows))
    return rows.pop(0).cells if has_one else [], (0, 1)


def _is_short_heading(rows: list[_Row]) -> bool:
    """Such as node1,node2, which could as well be a link. It is one if other rows name its ends.
    Otherwise the user is told how it is read."""
    first, *others = rows
    names, ends = first.cells[:2], {cell for row in others for cell in row.cells[:2]}
    if len(names) < 2 or not others or ends.intersection(names) or first.attributes:
        return False
    stems = tuple(re.sub(f"^({_NOUNS})", "", plain(name)) for name in names)
    if len(first.cells) > 2 or stems not in _SHORT_END_NAMES:
        is_heading = (len(first.cells) == len(others[0].cells) > 2
                      and not re.fullmatch(_NUMBER + "|.*=.*", first.cells[2])
                      and bool(re.fullmatch(_NUMBER, others[0].cells[2])))
    else:
        is_heading = len(names[0]) > 1 and not any(end.startswith(names[0][:-1]) for end in ends)
    if is_heading or len(first.cells) == 2:
        warn(f"{first.where}: this is read as {'a heading' if is_heading else 'a link'}; a heading "
             "that says source and target leaves no doubt")
    return is_heading


def _number(text: str) -> str:
    """A spreadsheet in many languages writes 1,5."""
    if _THOUSANDS.fullmatch(text):
        return text  # 1,000 could be either, so it is refused where it is used.
    return re.sub(r"^([0-9]+),([0-9]+)(?=\s*[A-Za-z/%]*$)", r"\1.\2", text)


def _unnamed_attributes(row: _Row) -> dict[str, str]:
    extras = row.cells[2:]
    if len(extras) == 1 and re.fullmatch(_NUMBER, extras[0]):
        return {"weight": _number(extras[0])}
    if not all("=" in cell for cell in extras):
        raise refuse(row.where, f"{len(row.cells)} columns need a heading such as source,target,"
                     "bw,delay; put a name with spaces in double quotes")
    return dict(cell.split("=", 1) for cell in extras)


def _warn_of_slips(graph: Graph) -> None:
    """Any word makes a node here, and so does a title or a name that is mistyped."""
    linked = {end for a, b, _ in graph.edges for end in (a, b)}
    spellings: dict[str, str] = {}
    doubts = []
    for name, node in graph.nodes.items():
        folded = unicodedata.normalize("NFKC", name).casefold().strip(".")
        first = spellings.setdefault(folded, name)
        if name not in linked:
            doubts.append(f"{node.where}: '{name}' is read as a switch with no link")
        elif first != name:
            doubts.append(f"{node.where}: '{name}' and '{first}' are read as two nodes")
    for doubt in doubts[:MAX_WARNINGS]:
        warn(doubt)


def read_edge_list(path: str, text: str) -> Graph:
    graph, rows = Graph(path), list(_rows(path, text))
    heading, (source, target) = _take_heading(rows)
    for row in rows:
        if heading and len(row.cells) > len(heading):
            raise refuse(row.where, f"this row has {len(row.cells)} columns, and the heading "
                         f"{len(heading)}")
        a, b = (row.cells[place] if place < len(row.cells) else "" for place in (source, target))
        attributes = (dict(zip(heading, map(_number, row.cells))) if heading
                      else _unnamed_attributes(row))
        if not a or not b and any(cell != a and cell for cell in row.cells):
            raise refuse(row.where, "a link needs two ends, and this row lacks one")
        graph.mention(row.where, *filter(None, (a, b)))
        if b:
            graph.add_edge(row.where, a, b, attributes | row.attributes)
    _warn_of_slips(graph)
    return graph


def read_adjacency_list(path: str, text: str) -> Graph:
    graph = Graph(path)
    for row in _rows(path, text):
        graph.mention(row.where, *row.cells)
        for neighbour in row.cells[1:]:
            graph.add_edge(row.where, row.cells[0], neighbour)
    return graph
