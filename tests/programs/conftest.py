"""Fixtures for the tests of single programs. These run the sanitized build, and speak the channel
with Google's protobuf library rather than the one that EPC uses."""

import importlib
import subprocess
import sys
from contextlib import ExitStack

import pytest

pytest.register_assert_rewrite("peers")

from peers import ROOT, Controller  # noqa: E402


@pytest.fixture(scope="session")
def pb(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    sources = [path.relative_to(ROOT) for path in ROOT.glob("proto/*.proto")]
    subprocess.run(["protoc", f"--python_out={folder}", *sources], cwd=ROOT, check=True)
    sys.path.insert(0, str(folder))
    return importlib.import_module("proto.channel_pb2")


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def start_controller(stack, tmp_path, pb):
    return lambda *arguments: Controller(stack, tmp_path, pb, *arguments)


@pytest.fixture
def controller(start_controller):
    return start_controller()
