"""Tell systemd that the daemon is ready, and that it is alive (sd_notify)."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Does nothing when not started by systemd."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
        channel.setblocking(False)
        channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
