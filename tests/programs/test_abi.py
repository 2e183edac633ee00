"""The plugin API and the protobuf messages keep to the baseline in tests/abi."""

import importlib.util
import shutil
import subprocess

import pytest
from peers import BIN, ROOT

BASELINE = ROOT / "tests/abi"
spec = importlib.util.spec_from_file_location("baseline", BASELINE / "baseline.py")
baseline = importlib.util.module_from_spec(spec)
spec.loader.exec_module(baseline)

# Stands in for the controller, so that a changed header costs one small compilation.
STAND_IN = """#include <epc/epc.h>
int epc_entry_set(struct epc_app *a, const struct epc_node *n, const struct epc_entry *e,
                  struct epc_error *error) { return 0; }
void epc_subscribe(struct epc_app *a, enum epc_event_type t, epc_event_fn *f, void *c) {}
uint64_t epc_now_ms(void) { return 0; }
"""


def test_the_baseline_holds():
    assert baseline.main(["check", str(BIN.parents[1]), str(BASELINE)]) is None


@pytest.fixture
def tree(tmp_path):
    for folder in ("include", "proto"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for folder in ("bin", "examples", "baseline"):
        (tmp_path / folder).mkdir()
    (tmp_path / "controller.c").write_text(STAND_IN)
    shutil.copy(ROOT / "examples/via.c", tmp_path)
    return tmp_path


def edit(tree, file, old, new):
    text = (tree / file).read_text()
    assert old in text
    (tree / file).write_text(text.replace(old, new, 1))


def compile_stand_ins(tree):
    for source, binary in zip(("controller.c", "via.c"), baseline.BINARIES.values()):
        subprocess.run(["cc", "-g", "-shared", "-fPIC", "-Iinclude", "-o", binary, source],
                       cwd=tree, check=True)


GRAPH, EVENT = "include/epc/graph.h", "include/epc/event.h"


@pytest.mark.parametrize("edits, fault", [
    ([("controller.c", "uint64_t epc_now_ms", "void epc_new(void) {} uint64_t epc_now_ms"),
      (GRAPH, "length of a path. */", "*/ uint64_t speed;"),
      (EVENT, "it has changed. */", "*/ EPC_EVENT_NEW,")], None),
    ([("controller.c", "uint64_t epc_now_ms", "uint64_t hidden_now_ms")], "epc_now_ms"),
    ([("controller.c", "ms(void)", "ms(int clock)"),
      ("include/epc/app.h", "ms(void)", "ms(int clock)")], "epc_now_ms"),
    ([(GRAPH, "    bool up;", "    uint64_t speed; bool up;")], "epc_port"),
    ([(GRAPH, "    uint32_t slot;", "    float slot;")], "epc_node"),
    ([(GRAPH, "    bool is_host;\n    bool connected;", "bool connected; bool is_host;")],
     "epc_node"),
    ([(GRAPH, "    uint32_t mtu; ", "    float mtu; "),
      (GRAPH, "length of a path. */", "*/ uint64_t speed;")], "epc_port"),
    ([("include/epc/entry.h", "reserved[4];", "reserved[4], more;")], "epc_entry"),
    ([("include/epc/app.h", "reserved[8];", "reserved[9];")], "epc_plugin"),
    ([(EVENT, "    EPC_EVENT_PORT,", "EPC_EVENT_NEW, EPC_EVENT_PORT,")], "EPC_EVENT_PORT")])
def test_the_binary_check_takes_only_additions(tree, edits, fault):
    compile_stand_ins(tree)
    for name, binary in baseline.BINARIES.items():
        (tree / "baseline" / name).write_text(baseline.describe_binary(tree / binary))
    for each in edits:
        edit(tree, *each)
    compile_stand_ins(tree)
    faults = baseline.check_binaries(tree, tree / "baseline")
    assert fault in "".join(faults) if fault else not faults


@pytest.mark.parametrize("file, old, new, fault", [
    ("proto/channel.proto", "message Batch {", "message Batch { bool added = 99;", None),
    ("proto/channel.proto", "Inventory inventory = 3;", "Inventory inventory = 99;", "3 inventory"),
    ("proto/channel.proto", "Inventory inventory = 3;", "Inventory stock = 3;", "3 inventory"),
    ("proto/channel.proto", "Inventory inventory = 3;", "bytes inventory = 3;", "3 inventory"),
    ("proto/pipeline.proto", "SPACE_HEADER = 1", "SPACE_HEADER = 99", "SPACE_HEADER"),
    (GRAPH, "#define EPC_MAX_PATHS 16", "#define EPC_MAX_PATHS 32", "EPC_MAX_PATHS")])
def test_the_check_of_numbers_takes_only_additions(tree, file, old, new, fault):
    edit(tree, file, old, new)
    faults = baseline.check_lists(tree, BASELINE)
    assert fault in "".join(faults) if fault else not faults
