"""Fixtures for the tests that run whole networks. They need root and a finished build.

A test that takes `datapath`, `start_lab` or `fat_tree` runs on both data planes. One marked
`mostly("ebpf")` runs on that data plane alone, unless --full is given.

With --full, the tests of CROSSED_FILES also run with plain and with mixed hosts. Without it, those
in WITH_PLAIN_HOSTS run with plain hosts once.
"""

import os
import re
import shutil
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

BUILD = Path(os.environ.get("EPC_BUILD", Path(__file__).parents[2] / "build")).resolve()
sys.path.insert(0, str(BUILD / "lib/epc/python"))
pytest.register_assert_rewrite("support")

from epclab import Lab  # noqa: E402
from epclab.programs import SYSTEM_PATH  # noqa: E402
from support import ByHand  # noqa: E402

CROSSED_FILES = {"test_changes", "test_examples", "test_forwarding", "test_shapes"}
WITH_PLAIN_HOSTS = re.compile(r"test_(f[1-8]|f12|p1|r[1-5])_|test_the_calculator")

# These expect something of a host's agent. test_plain_hosts.py has their counterparts.
ABOUT_AGENT_HOSTS = re.compile("|".join([
    "two_ports", "campus", r"killed_daemon.*-h1-", "hosts_have_died", "link_option", "sourcey",
    "at_most_four_entries", "p7_tcpdump", "p3_telemetry", "tunnel_carries",
    "flood_follows_a_tree",  # Only an agent puts its host on that tree.
]))


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="cross all data planes and hosts")


def pytest_configure(config):
    config.addinivalue_line("markers", "mostly(datapath): without --full, on this data plane only")
    config.addinivalue_line("markers", "full: only with --full")
    os.environ.pop("EPC_LAB", None)
    os.environ["PATH"] = ":".join([os.environ["PATH"], *SYSTEM_PATH])


def pytest_generate_tests(metafunc):
    if "host_kind" in metafunc.fixturenames and metafunc.module.__name__ in CROSSED_FILES:
        metafunc.parametrize("host_kind", ["agent", "plain", "mixed"], indirect=True,
                             scope="module")


def pytest_collection_modifyitems(config, items):
    is_full = config.getoption("--full")

    def is_wanted(item):
        params = item.callspec.params if hasattr(item, "callspec") else {}
        if params.get("host_kind", "agent") != "agent":
            if ABOUT_AGENT_HOSTS.search(item.name) or params["datapath"] == "fpga":
                return False
            return is_full or ((params["host_kind"], params["datapath"]) == ("plain", "ebpf")
                               and bool(WITH_PLAIN_HOSTS.match(item.name)))
        if item.get_closest_marker("full"):
            return is_full
        mark = item.get_closest_marker("mostly")
        return is_full or not mark or params["datapath"] == mark.args[0]

    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item)])
    items[:] = filter(is_wanted, items)


@pytest.fixture(scope="module", params=["ebpf", "user"])
def datapath(request):
    return request.param


@pytest.fixture(scope="module")
def host_kind(request):
    return getattr(request, "param", "agent")


def lab_options(datapath, host_kind):
    return ["--datapath", datapath, *(["--hosts", host_kind] if host_kind != "agent" else [])]


@pytest.fixture
def stack():
    """Closes what a test has opened."""
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def start_lab(datapath, host_kind, stack, tmp_path):
    """Starts a lab from a SPEC, or from the text of a topology file."""
    def start(topo, *arguments, **options):
        if "\n" in topo:
            (tmp_path / "net.yaml").write_text(topo)
            topo = tmp_path / "net.yaml"
        lab = stack.enter_context(
            Lab(topo, *lab_options(datapath, host_kind), *arguments, **options))
        stack.callback(lambda: print(lab.messages))
        return lab

    return start


@pytest.fixture(scope="module")
def fat_tree(datapath, host_kind):
    """A k=4 fat-tree for the tests of one file, which must leave it as they found it."""
    with Lab("fattree", *lab_options(datapath, host_kind)) as lab:
        yield lab


@pytest.fixture
def by_hand(stack, tmp_path):
    return ByHand(stack, tmp_path)


@pytest.fixture(scope="session")
def public_bin():
    """The programs, copied to where any user can run them."""
    with tempfile.TemporaryDirectory(prefix="epc-test-") as prefix:
        for folder in ("bin", "lib"):
            shutil.copytree(BUILD / folder, Path(prefix, folder))
        for path in (Path(prefix), *Path(prefix).rglob("*")):
            path.chmod(0o755)
        yield Path(prefix, "bin")
