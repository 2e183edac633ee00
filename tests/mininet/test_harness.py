"""The arithmetic and the output that every benchmark relies on."""

import json

from epclab.experiments import harness
from epclab.experiments.harness import Row, interleave, ratios, report


def test_rivals_take_turns_and_each_begins_a_round(monkeypatch):
    monkeypatch.setattr(harness, "wait_for_quiet", lambda: None)
    clock = iter(range(9))
    results = interleave("turns", {name: lambda: next(clock) for name in "abc"}, rounds=3)
    assert results == {"a": [0, 5, 7], "b": [1, 3, 8], "c": [2, 4, 6]}


def test_a_report_judges_the_median_against_its_bound(tmp_path, capsys):
    report([Row("faster", ratios([1, 9, 4], [2, 3, 2]), "x", target=1, goal=2.5),
            Row("smaller", [9, 1, 10], "MB", target=8, at_most=True),
            Row("for the record", [7])], tmp_path / "out.json")
    rows = json.loads((tmp_path / "out.json").read_text())
    assert [(row["what"], row["value"], row["target"], row["met"]) for row in rows] == [
        ("faster", 2, 1, True), ("smaller", 9, 8, False), ("for the record", 7, None, None)]
    faster = " ".join(capsys.readouterr().out.splitlines()[1].split())
    assert faster == "faster 2 x 0.5 to 3 3 >= 1 met >= 2.5 MISSED"
