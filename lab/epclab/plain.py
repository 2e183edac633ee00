"""What the lab does for a host with no agent. Each function runs in the host's namespace."""

import array
import fcntl
import socket
import struct
from contextlib import suppress

_ARP_REQUEST = struct.pack("!HHHBBH", 0x0806, 1, 0x0800, 6, 4, 1)  # From the ethertype on.
_SIOCETHTOOL = 0x8946
_ETHTOOL_STXCSUM = 0x17
_ETHTOOL_GFLAGS = 0x25
_ETHTOOL_SFLAGS = 0x26
_ETH_FLAG_TXVLAN = 1 << 7


def announce(device: str, mac: str, address: str) -> None:
    """Sends one gratuitous ARP request, as a host does when it has taken an address."""
    own, ip = bytes.fromhex(mac.replace(":", "")), socket.inet_aton(address)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as handle, suppress(OSError):
        handle.sendto(b"\xff" * 6 + own + _ARP_REQUEST + own + ip + bytes(6) + ip, (device, 0))


def finish_frames(device: str) -> None:
    """`ethtool -K DEVICE tx off txvlan off`, which ends segmentation offload too."""
    def ethtool(command: int, value: int) -> int:
        setting = array.array("I", [command, value])
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
            fcntl.ioctl(handle, _SIOCETHTOOL,
                        struct.pack("16sP16x", device.encode(), setting.buffer_info()[0]))
        return setting[1]

    ethtool(_ETHTOOL_STXCSUM, 0)
    ethtool(_ETHTOOL_SFLAGS, ethtool(_ETHTOOL_GFLAGS, 0) & ~_ETH_FLAG_TXVLAN)
