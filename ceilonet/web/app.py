"""The site, the API, /healthz and /metrics as one Flask application."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial

from flask import Flask, abort, g, jsonify, request
from prometheus_client import CONTENT_TYPE_LATEST
from werkzeug.wrappers import Response

from ceilonet.web import assets, context, errors, limits, overview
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
    network,
    report,
)
from ceilonet.web.site.station import calendar, charts, interval, picture, references
from ceilonet.web.site.station import page as station

_PAGES: dict[str, Callable[[], Response | str]] = {
    "/": network.page,
    "/attention": attention.page,
    "/events": events.page,
    "/episode": episode.page,
    "/station": station.page,
    "/aerodrome": aerodrome.page,
    "/climatology": climatology.page,
    "/report": report.page,
    "/picture": picture.png,
    # The routes under /data serve the pages' scripts, and are not a public interface.
    "/data/coasts": coasts.data,
    "/data/curtain": curtain.data,
    "/data/interval": interval.data,
    "/data/calendar": calendar.data,
    "/data/references": references.data,
    "/data/charts": charts.data,
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
}


def _limited(view: Callable[..., Response | str], **arguments: str) -> Response | str:
    """Run a Flask view within the limit on concurrent requests, then release its resources."""
    is_file = request.path in ("/picture", "/report") or request.path.endswith(routes.SUFFIXES)
    g.limit = limits.FILES if is_file else limits.PAGES
    with g.limit.turn(), ExitStack() as g.resources:
        return view(**arguments)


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
    response.headers.setdefault("Cache-Control", "no-cache")
    return response


def create(backend: Backend) -> Flask:
    app = Flask(__name__, static_folder=None)
    app.config["BACKEND"] = backend
    app.url_map.merge_slashes = False
    app.json.sort_keys = False  # type: ignore[attr-defined]
    app.jinja_env.globals.update(stamp=overview.stamp, assets=assets, now_seconds=time.time)
    app.context_processor(lambda: {"clock": datetime.now(UTC)})
    app.register_error_handler(Exception, errors.respond)
    app.after_request(_with_headers)
    app.add_url_rule("/healthz", view_func=_healthz)
    app.add_url_rule("/metrics", view_func=_metrics)
    app.add_url_rule("/static/<version>/<path:name>", view_func=assets.send)
    views: dict[str, Callable[..., Response | str]] = {
        f"{routes.ROOT}/openapi.json": description.document,
        **_PAGES,
    }
    for route in routes.ROUTES:
        views[routes.ROOT + route.path.replace("{station}", "<path:station>")] = route.respond
    for rule, view in views.items():
        app.add_url_rule(rule, rule, partial(_limited, view))
    return app
