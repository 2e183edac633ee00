"""The system calls and ioctls that Python's library lacks. Each acts on the calling thread."""

import ctypes
import fcntl
import os
import socket
import struct
from ipaddress import IPv4Address, IPv4Interface

CLONE_FS = 0x200
CLONE_NEWNS = 0x20000
CLONE_NEWUSER = 0x10000000
CLONE_NEWPID = 0x20000000
CLONE_NEWNET = 0x40000000

_CAPABILITY_VERSION_3 = 0x20080522
_PR_CAP_AMBIENT = 47
_PR_CAP_AMBIENT_RAISE = 2
_MS_NOSUID_NODEV_NOEXEC = 0xE
_MS_RDONLY = 0x1
_MS_REC_SLAVE = 0x4000 | 0x80000
_SIOCGIFFLAGS = 0x8913
_SIOCSIFFLAGS = 0x8914
_SIOCSIFADDR = 0x8916
_SIOCSIFNETMASK = 0x891C
_SIOCDARP = 0x8953
_IFF_UP = 0x1

_libc = ctypes.CDLL(None, use_errno=True)


def _check(result: int) -> None:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))


def unshare(flags: int) -> None:
    _check(_libc.unshare(flags))


def setns(descriptor: int) -> None:
    _check(_libc.setns(descriptor, 0))


def unshare_mounts() -> None:
    """Takes a copy of the mounts, from which nothing propagates back."""
    unshare(CLONE_NEWNS)
    _check(_libc.mount(None, b"/", None, ctypes.c_ulong(_MS_REC_SLAVE), None))


def mount_afresh(kind: str, target: str) -> None:
    """Mounts proc or sysfs over `target`, so that it shows this thread's namespaces."""
    flags = _MS_NOSUID_NODEV_NOEXEC | (_MS_RDONLY if os.statvfs(target).f_flag & _MS_RDONLY else 0)
    _check(_libc.mount(kind.encode(), target.encode(), kind.encode(), ctypes.c_ulong(flags), None))


def pass_on_capabilities() -> None:
    """Makes this process's capabilities ambient, so that the programs it runs have them too."""
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    words = (ctypes.c_uint32 * 6)()  # Effective, permitted and inheritable: low words, then high.
    _check(_libc.capget(header, words))
    words[2], words[5] = words[1], words[4]
    _check(_libc.capset(header, words))
    permitted = words[4] << 32 | words[1]
    for capability in range(permitted.bit_length()):
        arguments = map(ctypes.c_ulong, (_PR_CAP_AMBIENT_RAISE, capability, 0, 0))
        _check(_libc.prctl(_PR_CAP_AMBIENT, *arguments))


def _ioctl(request: int, argument: bytes) -> bytes:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        return fcntl.ioctl(handle, request, argument)


def _ifreq(interface: str, value: bytes = b"") -> bytes:
    return struct.pack("16s24s", interface.encode(), value)


def _sockaddr(address: IPv4Address) -> bytes:
    return struct.pack("H2x4s8x", socket.AF_INET, address.packed)


def set_interface_up(interface: str, up: bool = True) -> None:
    (flags,) = struct.unpack_from("16xH", _ioctl(_SIOCGIFFLAGS, _ifreq(interface)))
    flags = flags | _IFF_UP if up else flags & ~_IFF_UP
    _ioctl(_SIOCSIFFLAGS, _ifreq(interface, struct.pack("H", flags)))


def set_address(interface: str, address: IPv4Interface) -> None:
    _ioctl(_SIOCSIFADDR, _ifreq(interface, _sockaddr(address.ip)))
    _ioctl(_SIOCSIFNETMASK, _ifreq(interface, _sockaddr(address.netmask)))


def forget_neighbour(handle: socket.socket, address: str) -> None:
    """Removes an ARP entry, if there is one, from the network namespace of `handle`."""
    try:
        fcntl.ioctl(handle, _SIOCDARP, struct.pack("16s52x", _sockaddr(IPv4Address(address))))
    except OSError:
        pass
