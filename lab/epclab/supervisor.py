"""Runs a function so that nothing it starts can outlive it, however it ends.

There are three processes. The supervisor is the one that the user started. Its child is the init
of a new PID namespace, and when that exits the kernel kills everything in the namespace. Init's
child, the worker, runs the function. Init exits when either of the others has ended, and has a
session of its own, so a signal to the whole job spares it. Init and the supervisor both clean
up, because either may have been killed.
"""

import os
import select
import signal
import sys
import termios
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from . import kernel
from .errors import LabError
from .programs import descendants, shell_status

_ENDING_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT}
_SI_KERNEL = 0x80


def owns_terminal() -> bool:
    """Whether standard input is a terminal that this job may read."""
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return os.isatty(0)


def run_contained(work: Callable[[], int], clean_up: Callable[[], None],
                  as_json: bool = False) -> int:
    """Returns the exit status of `work`, which without root runs in a user namespace.

    The caller must have no other thread, and can start no process afterwards.
    """
    unblocked = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDING_SIGNALS | {signal.SIGCHLD})

    def worker() -> int:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, unblocked)
        return work()

    try:
        _unshare_processes()
        lifeline, held = os.pipe()
        with _terminal_restored():
            init = os.fork()
            if init == 0:
                os.close(held)
                _exit_with(lambda: _be_init(worker, clean_up, lifeline, as_json), as_json)
            return _supervise(init)
    finally:
        clean_up()


def _unshare_processes() -> None:
    uid, gid = os.geteuid(), os.getegid()
    try:
        if uid != 0:
            # The user is not mapped to root: tcpdump would then try to change user, and fail.
            kernel.unshare(kernel.CLONE_NEWUSER)
            Path("/proc/self/setgroups").write_text("deny")
            Path("/proc/self/uid_map").write_text(f"{uid} {uid} 1")
            Path("/proc/self/gid_map").write_text(f"{gid} {gid} 1")
            kernel.pass_on_capabilities()
        kernel.unshare(kernel.CLONE_NEWPID)
    except OSError as error:
        raise _no_privilege(error) from None


def _no_privilege(error: OSError) -> LabError:
    remedy = ("the lab needs CAP_SYS_ADMIN and CAP_NET_ADMIN (in a container, --privileged)"
              if os.geteuid() == 0 else "run it with sudo, or allow user namespaces")
    return LabError(f"cannot create namespaces: {error.strerror}; {remedy}", "privilege")


@contextmanager
def _terminal_restored() -> Iterator[None]:
    """A worker that is killed at the prompt leaves the terminal without echo."""
    settings = termios.tcgetattr(0) if owns_terminal() else None
    try:
        yield
    finally:
        if settings and owns_terminal():
            with suppress(termios.error):
                termios.tcsetattr(0, termios.TCSANOW, settings)


def _supervise(init: int) -> int:
    awaited = {signal.SIGCHLD} | _ENDING_SIGNALS
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # Under nohup.
        awaited.remove(signal.SIGHUP)
    while True:
        received = signal.sigwaitinfo(awaited)
        if received.si_signo == signal.SIGCHLD:
            pid, status = os.waitpid(init, os.WNOHANG)
            if pid:
                return shell_status(os.waitstatus_to_exitcode(status))
        elif received.si_signo == signal.SIGINT and received.si_code == _SI_KERNEL:
            pass  # The terminal's Ctrl-C reaches the worker too, and at a prompt ends nothing.
        else:
            os.kill(init, signal.SIGKILL)
            os.waitpid(init, 0)
            return 128 + received.si_signo


def _be_init(worker: Callable[[], int], clean_up: Callable[[], None], lifeline: int,
             as_json: bool) -> int:
    try:
        kernel.unshare_mounts()
        kernel.mount_afresh("proc", "/proc")
    except OSError as error:
        raise _no_privilege(error) from None
    gate, latch = os.pipe()
    child = os.fork()
    if child == 0:
        os.close(latch)
        os.read(gate, 1)  # Nothing may be made while one signal could still kill all three.
        _exit_with(worker, as_json)
    os.setsid()
    os.close(latch)
    try:
        return _reap_until(child, lifeline)
    finally:
        _end_descendants()  # One that is still starting would make its files anew.
        clean_up()


def _reap_until(worker: int, lifeline: int) -> int:
    """Collects orphans until the worker or the supervisor has ended."""
    wakeups, waker = os.pipe2(os.O_NONBLOCK)
    signal.set_wakeup_fd(waker)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGCHLD})
    while True:
        pid, status = os.waitpid(-1, os.WNOHANG)
        if pid == worker:
            return shell_status(os.waitstatus_to_exitcode(status))
        if pid == 0:
            if lifeline in select.select([lifeline, wakeups], [], [])[0]:
                return 1
            os.read(wakeups, 4096)


def _end_descendants() -> None:
    """Parents first, so that each is init's child by its turn, unless its parent collected it."""
    while remaining := descendants(os.getpid()):
        for pid in remaining:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _exit_with(function: Callable[[], int], as_json: bool) -> NoReturn:
    """Ends a forked process, which must never return into its parent's code."""
    status = 1
    try:
        status = function()
    except LabError as error:
        status = error.report(as_json)
    except KeyboardInterrupt:
        status = 128 + signal.SIGINT
    except Exception:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
