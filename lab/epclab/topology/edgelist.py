"""Reads edge lists, as networkx writes them, and tables with a link in each row."""

import re
import unicodedata

from ..errors import warn
from .graph import Graph, is_known, is_nearly_known, plain
from .model import refuse
from .rows import NUMBER, THOUSANDS, Row, read_rows

# What a heading calls a link's two ends, perhaps beside a word such as "node".
_END_NAMES = (("source", "target"), ("source", "destination"), ("source", "dest"), ("src", "dst"),
              ("src", "dest"), ("from", "to"), ("start", "end"), ("head", "tail"), ("tail", "head"),
              ("origin", "destination"))
_SHORT_END_NAMES = (("a", "b"), ("u", "v"), ("1", "2"), ("a", "z"))
_NOUNS = "node|vertex|switch|router|device|site|endpoint|name|id"
MAX_TITLE_ROWS = 5
MAX_WARNINGS = 10


def _end_columns(row: Row, pairs: tuple[tuple[str, str], ...]) -> tuple[int, int] | None:
    """Where the two ends are, if this row names them so."""
    stems = [re.sub(f"^({_NOUNS})+|({_NOUNS})+$", "", plain(cell)) for cell in row.cells]
    return next(((stems.index(a), stems.index(b)) for a, b in pairs if {a, b} <= set(stems)), None)


def _refuse_matrix(rows: list[Row]) -> None:
    is_labelled = len(rows) > 2 and rows[0].cells[1:] == [row.cells[0] for row in rows[1:]]
    is_bare = len(rows) > 2 and all(len(row.cells) == len(rows) and set(row.cells) <= {"0", "1"}
                                    for row in rows)
    if is_labelled or is_bare:
        raise refuse(rows[0].where, "this is a matrix; list the links, one on each line")


def _take_heading(rows: list[Row], comment: Row | None) -> tuple[Row | None, tuple[int, int]]:
    """Removes it, if there is one, and gives it and the columns of the two ends."""
    for place, row in enumerate(rows[:MAX_TITLE_ROWS + 1]):
        if columns := _end_columns(row, _END_NAMES):
            if place:
                warn(f"{row.where}: this is the heading, so the rows above it are left out")
            del rows[:place + 1]
            return row, columns
    first, any_names = rows[0], _END_NAMES + _SHORT_END_NAMES
    if any(map(is_known, first.cells[2:])):
        columns = _end_columns(first, any_names)
        if not columns and not is_known(first.cells[2]):
            raise refuse(first.where, "call the columns of a link's ends source and target")
        return rows.pop(0), columns or (0, 1)
    if len(first.cells) > 2 and not any(re.fullmatch(NUMBER, cell) for cell in first.cells) and (
            columns := _end_columns(first, any_names)) and not any("=" in c for c in first.cells):
        return rows.pop(0), columns
    if comment and len(comment.cells) == len(first.cells) > 2 and (
            any(map(is_known, comment.cells[2:]))):
        return comment, _end_columns(comment, any_names) or (0, 1)
    return rows.pop(0) if _is_short_heading(rows) else None, (0, 1)


def _is_short_heading(rows: list[Row]) -> bool:
    """Such as node1,node2, which could as well be a link. It is one if other rows name its ends.
    Otherwise the user is told how it is read."""
    first, *others = rows
    names, ends = first.cells[:2], {cell for row in others for cell in row.cells[:2]}
    if len(names) < 2 or not others or ends.intersection(names) or first.attributes:
        return False
    stems = tuple(re.sub(f"^({_NOUNS})", "", plain(name)) for name in names)
    if len(first.cells) > 2 or stems not in _SHORT_END_NAMES:
        is_heading = (len(first.cells) == len(others[0].cells) > 2
                      and not re.fullmatch(NUMBER + "|.*=.*", first.cells[2])
                      and bool(re.fullmatch(NUMBER, others[0].cells[2])))
    else:
        is_heading = len(names[0]) > 1 and not any(end.startswith(names[0][:-1]) for end in ends)
    if is_heading or len(first.cells) == 2:
        warn(f"{first.where}: this is read as {'a heading' if is_heading else 'a link'}; a heading "
             "that says source and target leaves no doubt")
    return is_heading


def _number(text: str) -> str:
    """A spreadsheet in many languages writes 1,5."""
    if THOUSANDS.fullmatch(text):
        return text  # 1,000 could be either, so it is refused where it is used.
    return re.sub(r"^([0-9]+),([0-9]+)(?=\s*[A-Za-z/%]*$)", r"\1.\2", text)


def _unnamed_attributes(row: Row) -> dict[str, str]:
    extras = row.cells[2:]
    if len(extras) == 1 and re.fullmatch(NUMBER, extras[0]):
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
    if text.startswith("%%MatrixMarket"):
        raise refuse(f"{path}:1", "this is a matrix; list the links, one on each line")
    graph, (rows, comment) = Graph(path), read_rows(path, text)
    if not rows:
        return graph
    _refuse_matrix(rows)
    top, (source, target) = _take_heading(rows, comment)
    heading = top.cells if top else []
    for name in filter(is_nearly_known, heading):
        warn(f"{top and top.where}: the column '{name}' is left out; its unit is unknown")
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
    arcs = {(a, b) for a, b, _ in graph.edges}
    graph.is_directed = all((b, a) in arcs for a, b in arcs)
    _warn_of_slips(graph)
    return graph


def read_adjacency_list(path: str, text: str) -> Graph:
    graph = Graph(path)
    for row in read_rows(path, text)[0]:
        graph.mention(row.where, *row.cells)
        for neighbour in row.cells[1:]:
            graph.add_edge(row.where, row.cells[0], neighbour)
    return graph
