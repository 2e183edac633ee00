"""Holds the plugin API and the protobuf messages to a baseline. Additions pass.

usage: baseline.py check|renew BUILD BASELINE-FOLDER
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from google.protobuf import descriptor_pb2

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

# The controller exports the functions, and a plugin exports its struct epc_plugin.
BINARIES = {"controller.abi": "bin/epc-controller", "plugin.abi": "examples/via.so"}

# The controller hands these out one at a time, so they may gain members at their ends.
GROWING = ["epc_node", "epc_port", "epc_event", "epc_counters", "epc_cells", "epc_file",
           "epc_of_packet", "epc_of_flow_status"]


def output_of(*command: str | Path, cwd: Path = ROOT) -> str:
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def describe_binary(binary: Path) -> str:
    text = output_of("abidw", "--headers-dir", "include/epc", "--drop-private-types",
                     "--exported-interfaces-only", "--drop-undefined-syms",
                     "--suppressions", HERE / "public.abignore", "--no-corpus-path",
                     "--no-comp-dir-path", "--no-show-locs", "--no-architecture",
                     "--no-elf-needed", "--type-id-style", "hash", binary.resolve())
    if "<class-decl name='epc_error'" not in text:
        sys.exit(f"{binary} has no debug information; build it with -g")
    return text


def describe_constants(root: Path) -> list[str]:
    """The macros that stand for a value. Plugins have these compiled in."""
    headers = [f"-include{path}" for path in sorted(root.glob("include/epc/*.h"))]
    macros = output_of("cc", "-E", "-dM", "-Iinclude", *headers, "-xc", "/dev/null", cwd=root)
    return sorted(re.findall(r"(?m)^#define (EPC_\w+ [^{\n]+)$", macros))


def describe_scope(scope: str, messages: Any, enums: Any) -> Iterator[str]:
    for enum in enums:
        yield from (f"{scope}.{enum.name} {value.number} {value.name}" for value in enum.value)
    for message in messages:
        name = f"{scope}.{message.name}"
        for field in message.field:
            words = [name, str(field.number), field.name, field.Label.Name(field.label)[6:].lower(),
                     field.type_name or field.Type.Name(field.type)[5:].lower()]
            if field.HasField("oneof_index"):
                words += ["in", message.oneof_decl[field.oneof_index].name]
            yield " ".join(words)
        yield from describe_scope(name, message.nested_type, message.enum_type)


def describe_messages(root: Path) -> list[str]:
    """A line for each field and each value of an enum."""
    with tempfile.NamedTemporaryFile() as descriptors:
        output_of("protoc", f"--descriptor_set_out={descriptors.name}",
                  *sorted(path.relative_to(root) for path in root.glob("proto/*.proto")), cwd=root)
        files = descriptor_pb2.FileDescriptorSet.FromString(descriptors.read()).file
    return [line for file in files
            for line in describe_scope(file.package, file.message_type, file.enum_type)]


LISTS = {"constants.txt": describe_constants, "protobuf.txt": describe_messages}


def check_lists(root: Path, baseline: Path) -> list[str]:
    faults = []
    for name, describe in LISTS.items():
        now = set(describe(root))
        faults += [f"{name}: removed or changed: {line}"
                   for line in (baseline / name).read_text().splitlines() if line not in now]
    return faults


def without_growth(now: str, before: str) -> str:
    """abidiff's own has_data_member_inserted_at would also hide other changes to those types."""
    new, old = ElementTree.fromstring(now), ElementTree.fromstring(before)
    for name in GROWING:
        pattern = f".//class-decl[@name='{name}'][@size-in-bits]"
        model = old.find(pattern)
        for struct in new.findall(pattern):
            if model is not None and len(struct) > len(model):
                del struct[len(model):]
                struct.set("size-in-bits", model.attrib["size-in-bits"])
    return ElementTree.tostring(new, encoding="unicode")


def check_binaries(build: Path, baseline: Path) -> list[str]:
    faults = []
    for name, binary in BINARIES.items():
        with tempfile.NamedTemporaryFile("w") as now:
            now.write(without_growth(describe_binary(build / binary),
                                     (baseline / name).read_text()))
            now.flush()
            result = subprocess.run(
                ["abidiff", "--no-default-suppression", "--no-added-syms", "--leaf-changes-only",
                 baseline / name, now.name],
                check=False, capture_output=True, text=True)
        if result.returncode:
            faults.append(f"{name}: {result.stdout}{result.stderr}")
    return faults


def renew(build: Path, baseline: Path) -> None:
    for name, binary in BINARIES.items():
        (baseline / name).write_text(describe_binary(build / binary))
    for name, describe in LISTS.items():
        (baseline / name).write_text("".join(f"{line}\n" for line in describe(ROOT)))


def main(arguments: list[str]) -> str | None:
    if len(arguments) != 3 or arguments[0] not in ("check", "renew"):
        return __doc__
    build, baseline = map(Path, arguments[1:])
    if arguments[0] == "renew":
        renew(build, baseline)
        return None
    return "\n".join(check_binaries(build, baseline) + check_lists(ROOT, baseline)) or None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
