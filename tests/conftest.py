"""Keeps test processes that run side by side apart, and ends every run with one line of totals."""

import ctypes
import os
import subprocess

CLONE_NEWNS, CLONE_NEWNET = 0x20000, 0x40000000


def pytest_sessionstart(session):
    """A worker gets its own loopback, and does not see the labs of the others or of the user."""
    if hasattr(session.config, "workerinput"):
        if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNS | CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), "the tests need namespaces of their own")
        os.makedirs("/run/epc", exist_ok=True)
        for command in ("mount --make-rprivate /", "mount -t sysfs sysfs /sys",
                        "mount -t tmpfs -o mode=755 tmpfs /run/epc", "ip link set lo up"):
            subprocess.run(command.split(), check=True)


def pytest_unconfigure(config):
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter:
        passed, failed, errors, skipped = (len(reporter.stats.get(outcome, []))
                                           for outcome in ("passed", "failed", "error", "skipped"))
        reporter.write_line(f"{passed} passed, {failed + errors} failed"
                            + (f", {skipped} skipped" if skipped else ""))
