"""The response to a request that fails: a page for people, and JSON for programs."""

import json

from flask import current_app, g, render_template, request
from psycopg2.errorcodes import QUERY_CANCELED
from werkzeug.exceptions import HTTPException, InternalServerError, NotFound, ServiceUnavailable
from werkzeug.wrappers import Response

from ceilonet.model.errors import CeilonetError
from ceilonet.store.server import database, schema

#: A browser accepts this type when it opens an address. Some HTTP libraries also ask for text/html.
_OF_BROWSERS = "application/xhtml+xml"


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


def respond(exception: Exception) -> Response:
    """Return a response that names an error's cause."""
    error, accepted = _as_http_error(exception), set(request.accept_mimetypes.values())
    response, is_data = error.get_response(), request.path.startswith(("/api/", "/data/"))
    if passing := error.code in (429, 503):
        response.headers["Retry-After"] = "5"
    response.vary.add("Accept")
    if _OF_BROWSERS not in accepted and (is_data or "application/json" in accepted):
        response.data = json.dumps({"error": error.description, "status": error.code})
        response.content_type = "application/json"
    else:
        retries = passing and not is_data and request.path != "/metrics"
        root = f"{request.script_root}/"
        response.data = render_template("error.html", error=error, retries=retries, root=root)
    return response
