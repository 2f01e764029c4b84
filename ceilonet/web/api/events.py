"""The selection of events by a request's parameters, for the API and for the site's list."""

import re
from typing import Any, get_args
from urllib.parse import urlencode

from flask import abort, request

from ceilonet.model.events import EventKind
from ceilonet.model.grid import EARLIEST, LATEST
from ceilonet.store import stations
from ceilonet.store.products import events
from ceilonet.web import context

KINDS: tuple[str, ...] = get_args(EventKind)
#: The description and the JSON schema of each query parameter that only this route has.
PARAMETERS: dict[str, tuple[str, dict[str, Any]]] = {
    "station": (
        "Only the events of this station or aerodrome.",
        {"type": "string", "minLength": 1},
    ),
    "kind": ("Only the events of this kind.", {"enum": list(KINDS)}),
    "lasting": ("Only the events that last, or only the others.", {"enum": ["true", "false"]}),
    "offset": (
        "The number of events to skip, which the link to the next page sets.",
        {"type": "integer", "minimum": 0, "maximum": 10**9 - 1},
    ),
}
QUERY = ("from", "to", "day", *PARAMETERS)


def _choice(key: str) -> str | None:
    choices, value = PARAMETERS[key][1]["enum"], request.args.get(key) or None
    if value not in (None, *choices):
        abort(400, f"'{key}' should be one of {', '.join(choices)}.")
    return value


def selected(lasting: bool | None, count: int) -> tuple[list[dict[str, Any]], str | None]:
    """Return a page of the requested events, newest first, and the URL of the next page."""
    connection, (first, end) = context.connection(), context.requested_span()
    names, offset = context.station_names(), request.args.get("offset", "0")
    if typed := request.args.get("station"):
        names = stations.members(connection, context.station_or_aerodrome(typed))
    if not re.fullmatch(r"[0-9]{1,9}", offset):
        abort(400, "'offset' takes a whole number from 0.")
    skipped = int(offset)
    bounds = EARLIEST if first is None else first - 1, LATEST if end is None else end - 1
    rows = events.listed(connection, names, bounds, _choice("kind"), lasting, count + 1, skipped)
    query = urlencode(request.args.to_dict() | {"offset": skipped + count})
    return rows[:count], f"{request.base_url}?{query}" if len(rows) > count else None


def page() -> tuple[list[dict[str, Any]], str | None]:
    lasting = _choice("lasting")
    return selected(None if lasting is None else lasting == "true", events.PAGE)
