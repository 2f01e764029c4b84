"""The OpenAPI 3.1 document, built from the routes and the SQL views' column types and comments."""

import re
from typing import Any

from flask import Response, jsonify, request

from ceilonet.store.queries import views
from ceilonet.version import __version__
from ceilonet.web import context
from ceilonet.web.api import events
from ceilonet.web.api.routes import JSON, ROUTES, Route

Schema = dict[str, Any]
_TYPES: dict[str, Schema] = {
    "timestamptz": {"type": "string", "format": "date-time"},
    "jsonb": {"type": "object"},
    "bool": {"type": "boolean"},
    **{name: {"type": "integer"} for name in ("int2", "int4", "int8")},
    **{name: {"type": "number"} for name in ("float4", "float8", "numeric")},
}
_TEXT = {"type": "string", "minLength": 1}
_DATE = _TEXT | {"examples": ["2024-06-15"]}
_TIME = _TEXT | {"examples": ["2024-06-15", "2024-06-15T12:00:00Z"]}
_QUERY = {
    **events.PARAMETERS,
    "from": ("Start, included; UTC unless it has an offset. Alone, it selects 24 hours.", _TIME),
    "to": ("End, not included. Without from, to or day, the newest day is selected.", _TIME),
    "day": ("A date, in place of from and to: after 00:00 and up to 24:00 UTC.", _DATE),
    "station": (
        "A station or an aerodrome to select. It can be repeated; by default, all are selected.",
        {"type": "array", "items": _TEXT},
    ),
    "after": (
        "The last revision that was read. Without it, only the newest change is returned.",
        {"type": "integer", "minimum": 0, "maximum": 10**18 - 1},
    ),
}
_ERRORS = {
    "400": "Invalid query, or a file that would be too large",
    "404": "No such station, or nothing to download",
    "410": "The changes after this revision are not kept, so the views must be read again",
    "429": "Too many requests are in progress",
    "501": "The server lacks the extra that this format needs",
    "503": "The database is unavailable, a file cannot be made, or the request took too long",
}


def _object(properties: Schema) -> Schema:
    return {
        "type": "object",
        "properties": properties,
        "required": list(properties),
        "additionalProperties": False,
    }


def _nullable(kind: str) -> Schema:
    """Return the JSON schema of a nullable column of the given PostgreSQL type."""
    if kind.startswith("_"):  # PostgreSQL names an array type by an underscore and the item type.
        return {"type": ["array", "null"], "items": _nullable(kind[1:])}
    schema = _TYPES.get(kind, {"type": "string"})
    return schema | {"type": [schema["type"], "null"]}


def _content(route: Route) -> Schema:
    if route.content != JSON:
        return {}
    columns = {
        name: _nullable(kind) | {"description": comment or ""}
        for view in route.views
        for name, kind, comment in views.column_info(context.connection(), view)
    }
    next_page = {"type": ["string", "null"], "description": "The URL of the next page"}
    return {
        "schema": _object({"rows": {"type": "array", "items": _object(columns)}, "next": next_page})
    }


def _operation(route: Route, station: Schema) -> Schema:
    parameters = [
        {"name": name, "in": "query", "description": _QUERY[name][0], "schema": _QUERY[name][1]}
        for name in route.query
    ]
    error = {JSON: {"schema": {"$ref": "#/components/schemas/Error"}}}
    return {
        "operationId": re.sub(r"[./]", "_", route.path.removeprefix("/stations/{station}")[1:]),
        "summary": route.summary,
        "parameters": [station] * ("{" in route.path) + parameters,
        "responses": {
            "200": {"description": route.summary, "content": {route.content: _content(route)}}
        }
        | {code: {"description": text, "content": error} for code, text in _ERRORS.items()},
    }


def document() -> Response:
    name = _TEXT | {"examples": context.station_names()[:1]}
    station = {"name": "station", "in": "path", "required": True, "schema": name}
    station["description"] = "The name of a station or of an aerodrome."
    error = _object({"error": {"type": "string"}, "status": {"type": "integer"}})
    return jsonify(
        openapi="3.1.0",
        info={
            "title": "ceilonet",
            "version": __version__,
            "description": "Times are UTC and mark an interval's end. Missing values are null.",
        },
        servers=[{"url": request.root_url.rstrip("/")}],
        paths={f"/api/v1{route.path}": {"get": _operation(route, station)} for route in ROUTES},
        components={"schemas": {"Error": error}},
    )
