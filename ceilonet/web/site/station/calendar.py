"""The calendar of a station's coverage."""

from calendar import monthrange
from datetime import timedelta

import numpy as np
from flask import Response, jsonify, render_template

from ceilonet.store import stations
from ceilonet.store.queries import overviews
from ceilonet.web import context
from ceilonet.web.site import state

_SAME_YEAR = timedelta(330)  # Greatest age of a day whose calendar ends with the newest month.


def data() -> Response:
    """Return twelve months of coverage that include the chosen day, and if possible the newest."""
    name, connection = context.station(), context.connection()
    newest = state.newest_day(name)
    day = context.date_parameter("date") or newest
    last = newest if timedelta(0) < newest - day < _SAME_YEAR else day
    months = (np.datetime64(last, "M") + np.arange(-11, 1)).tolist()
    bounds = context.day_bounds(months[0])[0], context.day_bounds(last + timedelta(31))[1]
    shares = overviews.coverage(connection, stations.find(connection, name), bounds)
    rows = [
        [month + timedelta(n) for n in range(monthrange(month.year, month.month)[1])]
        for month in months
        if month >= min([*shares, day]).replace(day=1)
    ]
    values = {"name": name, "months": rows, "shares": shares, "chosen": day}
    return jsonify(html=render_template("station/calendar.html", **values))
