"""Tell systemd that the daemon is ready, and that it is alive (sd_notify)."""

import os
import socket
from contextlib import suppress


def notify(message: str) -> None:
    """Send a status message to systemd, if systemd has started this process."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel, suppress(OSError):
        channel.setblocking(False)
        channel.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)
