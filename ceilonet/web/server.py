"""The daemon's read-only HTTP server."""

import threading
from collections.abc import Callable

from flask import Flask, Response, jsonify
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from waitress.server import create_server

from ceilonet.model.errors import CeilonetError
from ceilonet.web.metrics import Metrics
from ceilonet.web.pages import SLOW_REQUESTS, Pages

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; "
    "img-src 'self' data:; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def application(metrics: Metrics, pages: Pages, trouble: Callable[[], str | None]) -> Flask:
    app = Flask(__name__, static_folder=None)
    pages.register(app)

    @app.after_request
    def confined(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.get("/healthz")
    def healthz() -> tuple[Response, int]:
        cause = trouble()
        return jsonify(status=cause or "ok"), 503 if cause else 200

    @app.get("/metrics")
    def prometheus() -> Response:
        return Response(generate_latest(metrics.registry), content_type=CONTENT_TYPE_LATEST)

    return app


def serve(app: Flask, address: str) -> None:
    """Listen until the process ends."""
    try:
        server = create_server(
            app,
            listen=address,
            threads=SLOW_REQUESTS + 4,
            ident="ceilonet",
            max_request_body_size=1024,
            asyncore_use_poll=True,
        )
    except (OSError, ValueError) as error:
        raise CeilonetError(f"cannot listen on {address}: {error}") from error
    threading.Thread(target=server.run, name="http", daemon=True).start()
