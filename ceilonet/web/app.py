"""The site, the API, /healthz and /metrics as one Flask application."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from flask import Flask, abort, current_app, g, jsonify, request, send_file
from prometheus_client import CONTENT_TYPE_LATEST
from psycopg2.errorcodes import QUERY_CANCELED
from werkzeug.exceptions import HTTPException, InternalServerError, NotFound, ServiceUnavailable
from werkzeug.wrappers import Response

from ceilonet.model.errors import CeilonetError
from ceilonet.store.server import database, schema
from ceilonet.web import context, limits, overview
from ceilonet.web.api import description, routes
from ceilonet.web.backend import Backend
from ceilonet.web.site import (
    aerodrome,
    attention,
    climatology,
    coasts,
    curtain,
    episode,
    events,
    interval,
    network,
    report,
    station,
)

_PAGES: dict[str, Callable[[], Response | str]] = {
    "/": network.page,
    "/attention": attention.page,
    "/events": events.page,
    "/episode": episode.page,
    "/station": station.page,
    "/aerodrome": aerodrome.page,
    "/climatology": climatology.page,
    "/report": report.page,
    "/picture": station.picture,
    # The routes under /data serve the pages' scripts, and are not a public interface.
    "/data/coasts": coasts.data,
    "/data/curtain": curtain.data,
    "/data/interval": interval.data,
    "/data/calendar": station.calendar,
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _as_http_error(error: Exception) -> HTTPException:
    if isinstance(error, HTTPException):
        return error
    if getattr(getattr(error, "orig", error), "pgcode", "") == QUERY_CANCELED:
        cause = f"The query took longer than {g.limit.query_seconds:g} s: ask for a shorter span."
        return ServiceUnavailable(cause)
    if isinstance(error, (*database.ERRORS, schema.SchemaError)):
        return ServiceUnavailable(f"The database is unavailable: {database.explain(error)}")
    if isinstance(error, CeilonetError):
        return NotFound(str(error))
    current_app.logger.error("%s failed", request.path, exc_info=error)
    return InternalServerError(f"The request failed: {type(error).__name__}.")


def _error_response(exception: Exception) -> Response:
    """Return a response that names an error's cause: JSON for programs, and HTML for people."""
    error = _as_http_error(exception)
    response = error.get_response()
    if request.path.startswith(("/api/", "/data/")):
        response.data = json.dumps({"error": error.description, "status": error.code})
        response.content_type = "application/json"
    if error.code in (429, 503):
        response.headers["Retry-After"] = "5"
    return response


def _limited(view: Callable[..., Response | str], **arguments: str) -> Response | str:
    """Run a Flask view within the limit on concurrent requests, then release its resources."""
    is_file = request.path in ("/picture", "/report") or request.path.endswith(routes.SUFFIXES)
    g.limit = limits.FILES if is_file else limits.PAGES
    with g.limit.turn(), ExitStack() as g.resources:
        return view(**arguments)


def _bokeh(name: str) -> Response:
    # Bokeh is located but not imported, which would take a second: only its JavaScript is used.
    package = find_spec("bokeh") or abort(404, "Bokeh is not installed.")
    return send_file(Path(package.origin or "").parent / "server" / "static" / "js" / name)


def _healthz() -> tuple[Response, int]:
    cause = context.backend().trouble()
    return jsonify(status=cause or "ok"), 503 if cause else 200


def _metrics() -> Response:
    metrics = context.backend().metrics or abort(404, "The daemon serves the metrics.")
    return Response(
        metrics() or abort(503, "The daemon has stalled."), content_type=CONTENT_TYPE_LATEST
    )


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def create(backend: Backend) -> Flask:
    app = Flask(__name__)
    app.config["BACKEND"] = backend
    app.url_map.merge_slashes = False
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.jinja_env.globals["age"] = overview.age
    app.register_error_handler(Exception, _error_response)
    app.after_request(_with_headers)
    app.add_url_rule("/healthz", view_func=_healthz)
    app.add_url_rule("/metrics", view_func=_metrics)
    app.add_url_rule("/static/<any('bokeh.min.js', 'bokeh-api.min.js'):name>", view_func=_bokeh)
    views: dict[str, Callable[..., Response | str]] = {
        f"{routes.ROOT}/openapi.json": description.document,
        **_PAGES,
    }
    for route in routes.ROUTES:
        views[routes.ROOT + route.path.replace("{station}", "<path:station>")] = route.respond
    for rule, view in views.items():
        app.add_url_rule(rule, rule, partial(_limited, view))
    return app
