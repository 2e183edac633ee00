"""Keeps test processes that run side by side apart, and ends every run with one line of totals."""

import os
import subprocess
import sys
from pathlib import Path

BUILD = Path(os.environ.get("EPC_BUILD", Path(__file__).parents[1] / "build")).resolve()
sys.path.insert(0, str(BUILD / "lib/epc/python"))

from epclab import kernel  # noqa: E402


def pytest_sessionstart(session):
    """A worker gets its own loopback, and does not see the labs of the others or of the user."""
    if hasattr(session.config, "workerinput"):
        kernel.unshare(kernel.CLONE_NEWNET)
        kernel.unshare_mounts()
        kernel.mount_afresh("sysfs", "/sys")
        kernel.set_interface_up("lo")
        os.makedirs("/run/epc", exist_ok=True)
        subprocess.run("mount -t tmpfs -o mode=755 tmpfs /run/epc".split(), check=True)


def pytest_unconfigure(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter:
        passed, failed, errors, skipped = (len(reporter.stats.get(outcome, []))
                                           for outcome in ("passed", "failed", "error", "skipped"))
        reporter.write_line(f"{passed} passed, {failed + errors} failed"
                            + (f", {skipped} skipped" if skipped else ""))
