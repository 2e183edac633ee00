"""Splits the text of an edge list or a table into rows of cells."""

import ast
import csv
import re
import unicodedata
from typing import Any, NamedTuple

from .model import refuse

NUMBER = r"[-+]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"
THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([.,][0-9]{3})+")
_COMMENT_MARKS = ("#", "%", "//")


class Row(NamedTuple):
    where: str
    cells: list[str]
    attributes: dict[Any, Any]


def _without_python(line: str) -> str:
    """networkx writes a grid's nodes as (0, 1), and numpy's numbers as np.float64(1.5)."""
    line = re.sub(r"\bnp\.\w+\(([^()]*)\)", r"\1", line)
    return re.sub(r"\(([0-9]+(?:, [0-9]+)+)\)", lambda match: match[1].replace(", ", "-"), line)


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"|\{.*', "x", line).strip() for line in lines[:100]]
    # Rocketfuel has commas in its names.
    if all(re.fullmatch(r"\S*[^\s,;|] +\S*[^\s,;|] +" + NUMBER, line) for line in bare):
        return " "
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;,|"}
    mark = max(counts, key=counts.__getitem__)
    is_spaced = any(mark not in line and " " in line for line in bare) and mark == "\t"
    return mark if 2 * counts[mark] >= len(bare) and not is_spaced else " "


def _split(where: str, line: str, delimiter: str) -> Row:
    if delimiter in " \t":  # In a table, a cell may be "Router #1".
        comment = r"\s#.*" if delimiter == " " else r"\s#\s.*"
        line = re.sub(r'("[^"]*"|\{[^{}]*\})|' + comment, lambda match: match[1] or "", line)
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
    if delimiter == ";" and (unclear := next(filter(THOUSANDS.fullmatch, cells[2:]), None)):
        raise refuse(where, f"'{unclear}' could be either of two numbers; write thousands "
                     "with no mark, and fractions with other than three digits")
    return Row(where, cells, attributes)


def read_rows(path: str, text: str) -> tuple[list[Row], Row | None]:
    """The rows that are not empty, and the comment just above the first, which may be a heading."""
    numbered = [(f"{path}:{number}", _without_python(line)) for number, line
                in enumerate(unicodedata.normalize("NFC", text).split("\n"), 1) if line.strip()]
    lines = [(where, line) for where, line in numbered
             if not line.lstrip().startswith(_COMMENT_MARKS)]
    named = re.fullmatch(r'(?i)"?sep=(.)"?\s*', lines[0][1]) if lines else None  # Excel's.
    lines = lines[bool(named):]
    delimiter = named[1] if named else _delimiter([line for _, line in lines])
    rows = [row for where, line in lines if (row := _split(where, line, delimiter)).cells]
    above = numbered[:numbered.index(lines[0])] if lines and not named else []
    if not above:
        return rows, None
    where, comment = above[-1]
    words = comment.lstrip("#%/ \t").split(None if delimiter == " " else delimiter)
    return rows, Row(where, [word.strip() for word in words], {})
