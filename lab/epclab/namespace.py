"""Network namespaces that need no process to hold them, and cost no fork to enter.

Namespaces belong to threads. Work is done in one by a short-lived thread, and a process or
socket made there stays there. A namespace lives until its descriptors here are closed and its
last process has ended, so it has no name that a crash could leave behind.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from . import kernel

Result = TypeVar("Result")


def _in_new_thread(function: Callable[[], Result]) -> Result:
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result()


def call_in_network_of(pid: int, function: Callable[[], Result]) -> Result:
    """Runs `function` in the network namespace of a process."""
    def inside() -> Result:
        with open(f"/proc/{pid}/ns/net", "rb") as namespace:
            kernel.setns(namespace.fileno())
        return function()

    return _in_new_thread(inside)


class Outside:
    """The namespaces of whoever makes this, kept by a thread: without root there is no way back."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1)
        self.call(lambda: None)

    def call(self, function: Callable[[], Result]) -> Result:
        return self._thread.submit(function).result()


class Namespace:
    """A new network namespace, with lo up and a /sys that shows its interfaces."""

    def __init__(self) -> None:
        self._net, self._mounts = _in_new_thread(self._create)

    @staticmethod
    def _create() -> tuple[int, int]:
        kernel.unshare(kernel.CLONE_NEWNET)
        kernel.unshare_mounts()
        kernel.mount_afresh("sysfs", "/sys")
        kernel.set_interface_up("lo")
        return (os.open("/proc/thread-self/ns/net", os.O_RDONLY),
                os.open("/proc/thread-self/ns/mnt", os.O_RDONLY))

    @property
    def path(self) -> str:
        """What `ip link ... netns` takes to mean this namespace."""
        return f"/proc/{os.getpid()}/fd/{self._net}"

    def enter(self) -> None:
        """Moves the calling thread here for good. It keeps its working directory if it can."""
        try:
            directory = os.getcwd()
        except OSError:
            directory = "/"
        kernel.unshare(kernel.CLONE_FS)
        kernel.setns(self._net)
        kernel.setns(self._mounts)
        try:
            os.chdir(directory)
        except OSError:
            pass

    def call(self, function: Callable[[], Result]) -> Result:
        """Runs `function` in this namespace."""
        def inside() -> Result:
            self.enter()
            return function()

        return _in_new_thread(inside)

    def close(self) -> None:
        os.close(self._net)
        os.close(self._mounts)
