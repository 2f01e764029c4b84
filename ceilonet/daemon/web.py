"""The daemon's read-only HTTP server."""

import threading
from collections.abc import Callable

from flask import Flask, Response, jsonify
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from waitress.server import create_server

from ceilonet.daemon.metrics import Metrics
from ceilonet.errors import CeilonetError


def application(metrics: Metrics, trouble: Callable[[], str | None]) -> Flask:
    app = Flask("ceilonet", static_folder=None)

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
            threads=4,
            ident="ceilonet",
            max_request_body_size=1024,
            asyncore_use_poll=True,
        )
    except (OSError, ValueError) as error:
        raise CeilonetError(f"cannot listen on {address}: {error}") from error
    threading.Thread(target=server.run, name="http", daemon=True).start()
