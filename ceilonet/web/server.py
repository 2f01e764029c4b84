"""The HTTP server of the site and the API."""

import resource
import socket
from collections.abc import Callable
from typing import Any

from waitress.adjustments import Adjustments
from waitress.server import create_server

from ceilonet.model.errors import CeilonetError
from ceilonet.web.backend import Backend

_SPARE_THREADS = 4  # Threads for /healthz, /metrics and static files, which no page can occupy.
_MAX_CONNECTIONS = 10_000  # Limit on HTTP connections. Idle or incomplete ones occupy no thread.
_FILES_PER_CONNECTION = 2  # File descriptors per HTTP connection: its socket and one download.


def listen(address: str) -> list[socket.socket]:
    """Return a listening socket for each network address that `HOST:PORT` stands for."""
    try:
        resolved: Any = Adjustments(listen=address).listen
        return [
            socket.create_server(place, family=family, backlog=Adjustments.backlog)
            for family, _, _, place in resolved
        ]
    except (OSError, ValueError) as error:
        raise CeilonetError(f"cannot listen on {address}: {error}") from error


def prepare(backend: Backend, sockets: list[socket.socket]) -> Callable[[], None]:
    """Load the application, and return the function that serves it until the process ends."""
    from werkzeug.middleware.proxy_fix import ProxyFix

    from ceilonet.web import app, limits

    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    open_files = _MAX_CONNECTIONS * _FILES_PER_CONNECTION
    if most_files != resource.RLIM_INFINITY:
        open_files = min(open_files, most_files)
    resource.setrlimit(resource.RLIMIT_NOFILE, (open_files, most_files))
    server = create_server(
        # A proxy's X-Forwarded headers are trusted: they only affect links in the response.
        ProxyFix(app.create(backend), x_for=0, x_prefix=1),
        clear_untrusted_proxy_headers=False,
        sockets=sockets,
        threads=limits.PAGES.admitted + limits.FILES.admitted + _SPARE_THREADS,
        connection_limit=open_files // _FILES_PER_CONNECTION,
        channel_timeout=60,
        ident="ceilonet",
        max_request_body_size=1024,
        asyncore_use_poll=True,
    )
    return server.run
