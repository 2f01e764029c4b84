"""The monthly report as a page of the site, which can also be printed."""

from datetime import UTC, datetime

import numpy as np
from flask import abort, render_template, request

from ceilonet.audit import report
from ceilonet.model.errors import ConfigError
from ceilonet.web import context


def page() -> str:
    present = f"{datetime.now(UTC):%Y-%m}"
    month = request.args.get("month") or present
    try:
        made = report.of_month(context.connection(), context.station_names(), month)
    except ConfigError as error:
        abort(400, f"{str(error).capitalize()}.")
    return render_template(
        "report.html",
        report=made,
        headings=report.HEADINGS,
        rows=map(report.as_text, made.rows),
        outage_minutes=report.MIN_OUTAGE // 60,
        earlier=np.datetime64(month) - 1,
        following=np.datetime64(month) + 1,
        is_past=month < present,
    )
