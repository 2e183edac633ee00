"""Runs the circuit's test programs on each model, and checks the tools around the Verilog."""

import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
BUILD = Path(os.environ.get("EPC_BUILD", ROOT / "build")).resolve()
sys.path.insert(0, str(BUILD / "lib/epc/python"))

from epclab.experiments import synthesis  # noqa: E402
from epclab.experiments.parser import PAPER_RAM_BITS, PAPER_TCAM_BYTES  # noqa: E402

DEFAULT = BUILD / "lib/epc/fpga/core.so"
MODELS = {64: BUILD / "rtl/64.so", 256: BUILD / "rtl/256.so", 1024: DEFAULT}


def run(*command):
    result = subprocess.run(list(map(str, command)), cwd=ROOT, stdin=subprocess.DEVNULL, text=True,
                            stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=1800)
    return result.returncode, result.stdout


def passes(program, *arguments):
    status, output = run(BUILD / program, *arguments)
    assert status == 0 and "[  PASSED  ]" in output, output
    if "[  SKIPPED ]" in output:
        pytest.skip(output)


@pytest.fixture
def full(request):
    return request.config.getoption("--full", False)


@pytest.mark.parametrize("width", MODELS)
def test_the_circuit_equals_the_interpreter(width, full):
    passes("tests/rtl/test_equal", MODELS[width], 2000 if full else 150, 10000 * width)


@pytest.mark.parametrize("width", MODELS)
def test_banks_queues_and_limits(width):
    passes("tests/rtl/test_circuit", MODELS[width])


def test_a_mapped_device_file():
    passes("tests/rtl/test_device", DEFAULT)


@pytest.mark.parametrize("program, arguments", [("equal", [150, 640000]), ("circuit", [])])
def test_the_compiler_and_the_driver_under_sanitizers(program, arguments):
    passes(f"sanitized/tests/rtl/test_{program}", DEFAULT, *arguments)


@pytest.mark.parametrize("ports", [4, 5])
def test_the_vector_switch(ports):
    status, output = run(BUILD / f"rtl/vector_{ports}")
    assert status == 0, output


def test_the_vector_switch_synthesizes_within_the_papers_size(tmp_path):
    report = tmp_path / "xc2vp/vector_switch.txt"
    status, output = run("rtl/synth", report, "xc2vp", "epc_vector_switch")
    assert status == 0, output
    cells = synthesis.read(report)
    assert 100 < cells.luts <= 2778 and 100 < cells.flip_flops <= 2443
    assert 40 * 1024 * 8 / 18432 <= cells.block_rams <= 34


@pytest.mark.parametrize("parameter, cause", [
    ("DATA_WIDTH=96", "DATA_WIDTH_must_be"), ("PORTS=64", "PORTS_must_be"),
    ("QUEUE_BYTES=8192", "QUEUE_BYTES_a_larger"), ("TCAM_ROWS=100", "parameter_of_the_stages"),
])
def test_a_bad_parameter_stops_elaboration(parameter, cause):
    status, output = run("verilator", "-f", "rtl/verilator.f", "--lint-only", "-GSTAGES=1",
                         "-GPARSE_STAGES=1", f"-G{parameter}", "epc_core.v")
    assert status and cause in output


@pytest.mark.parametrize("width", PAPER_RAM_BITS["after Map"])
def test_the_papers_memory_table_comes_out_of_its_formula(width):
    """For 78 bytes and 7 protocols. The paper prints a floor, but its table needs the ceiling."""
    for when, nodes in (("before Map", 41), ("after Map", 23)):
        masks = nodes * width + 7 * width * math.ceil(8 * 78 / width)
        assert PAPER_RAM_BITS[when][width] == 2 * math.log2(width) * nodes + masks
        assert PAPER_TCAM_BYTES[when] == 5 * nodes


def compile_for_circuit(*arguments, width=1024):
    return json.loads(run(BUILD / "bin/epcctl", "compile", *arguments, "--bus-width", width,
                          "--json")[1])


@pytest.mark.parametrize("width", PAPER_RAM_BITS["after Map"])
def test_the_examples_compile_at_every_width(width):
    circuit = compile_for_circuit("examples/tunnel.yaml", "examples/firewall.yaml",
                                  width=width)["circuit"]
    before, after = circuit["before_map"], circuit["after_map"]
    assert after["stages"] < before["stages"] and after["tcam_bits"] < 0.56 * before["tcam_bits"]
    assert {"firewall", "enter_tunnel", "labels"} < {row["table"] for row in circuit["lookups"]}


def compile_text(tmp_path, text, *arguments, **options):
    (tmp_path / "mine.yaml").write_text(text)
    return compile_for_circuit(tmp_path / "mine.yaml", "--no-app", "routing", *arguments, **options)


def test_cut_splits_a_header_that_is_wider_than_a_word(tmp_path):
    text = """
        headers:
          wide: {after: {ethertype: 0x1234}, fields: {a: 8, pad: 64, more: 64, b: 8}}
          last: {after: {wide.a: 1, wide.b: 2}, fields: {x: 8}}
        tables: {t: {when: last, do: flood}}
        not_behind: [vlan, svlan, llc]
    """
    stages = {width: compile_text(tmp_path, text, width=width)["circuit"] for width in (64, 256)}
    assert stages[64]["before_map"]["stages"] == stages[256]["before_map"]["stages"] + 1
    assert stages[256]["after_map"]["stages"] == 1 < stages[64]["after_map"]["stages"]


def test_neighbouring_fields_are_read_as_one(tmp_path):
    text = "tables: {t: {keys: [ipv4.src, ipv4.dst, tcp.sport, tcp.dport], actions: {a: flood}}}"
    (table,) = (row for row in compile_text(tmp_path, text)["circuit"]["lookups"]
                if row["table"] == "t")
    assert (table["keys"], table["fields_read"]) == (4, 2)


def test_images_are_written_once_and_hold_the_entries(tmp_path):
    folder = tmp_path / "images"
    names = compile_for_circuit("examples/firewall.yaml", "--images", folder)["circuit"]["images"]
    assert sorted(names) == sorted(path.name for path in folder.iterdir())
    assert {"parse01-tcam.hex", "parse01-fields.hex", "match01-step1.hex"} < set(names)
    for name in names:
        assert re.fullmatch(r"//.*\n(@[0-9a-f]+ [0-9a-f]+\n)+", (folder / name).read_text())
    (row,) = (folder / "match02-exact1.hex").read_text().splitlines()[1:]
    assert int(row.split()[1], 16) == 1 << 256 | 23
    again = compile_for_circuit("examples/firewall.yaml", "--images", folder)
    assert "not empty" in again["error"]["message"]


def table(body):
    return f"tables: {{t: {{{body}}}}}"


def tables(count, body):
    return "tables:\n" + "".join(f"  t{number}: {{{body}}}\n" for number in range(count))


@pytest.mark.parametrize("text, cause", [
    (table("do: ipv4.id = ipv4.id * 3"), "only by powers of 2"),
    (table("do: ethernet.type = random"), "no random numbers"),
    (table("do: ethernet.type = now"), "no clock"),
    (table("keys: [ipv4.dst], actions: {a: flood}, miss: ask"), "cannot ask"),
    (table("keys: [ipv4.dst], learns: true"), "cannot learn"),
    (table("keys: [ipv4.dst], choices: 2, spread: [ipv4.src], actions: {a: flood}"), "no groups"),
    (table("keys: [ipv6.src, ipv6.dst, tcp.dport], actions: {a: flood}"), "has room for 32"),
    (table("keys: [ipv4.ttl, ipv4.id, tcp.sport, udp.sport, vlan.id, in_port, icmp.type], "
           "actions: {a: flood}"), "joins 6 fields"),
    (table("keys: [in_port], actions: {a: {parameters: {x: ipv6, y: ipv6, z: 8}, do: flood}}"),
     "32 bytes for an action's parameters"),
    (table("operands: {n: 8}, operation: ipv4.ttl ^ n, actions: {a: flood}"), "user lookup module"),
    (table("keys: [ipv4.ttl], lookup: masked, actions: {a: flood}, entries: ["
           + ", ".join(f"{{ipv4.ttl: {ttl}, do: a}}" for ttl in range(65)) + "]"), "64 TCAM rows"),
    (tables(10, "keys: [in_port], actions: {a: drop it}"), "run out of lookups"),
    (tables(11, "do: remove ethernet"), "run out of editors"),
    (tables(110, "do: ethernet.type += 1"), "run out of steps"),
    ("registers: {r: 4 x 8}\n" + table("do: 'r[0] = 1'"), "no registers"),
    ("headers: {h: {after: {ethertype: 0x1234}, fields: {a: 16, b: 16}, length: a + b}}\n"
     + table("when: h, do: flood"), "header 'h'"),
], ids=lambda value: value if len(value) < 40 else "")
def test_what_does_not_fit_is_refused_by_name(tmp_path, text, cause):
    error = compile_text(tmp_path, text)["error"]
    assert error["code"] == "does_not_fit" and cause in error["message"], error


@pytest.mark.parametrize("width", ["100", "32", "4096", "wide", "-64"])
def test_a_bad_bus_width_is_refused(width):
    assert compile_for_circuit(width=width)["error"]["code"] == "usage"
