"""The monthly report as a printable page."""

from datetime import UTC, datetime

from flask import abort, request

from ceilonet.audit import report
from ceilonet.model.errors import ConfigError
from ceilonet.web import context


def page() -> str:
    month = request.args.get("month") or f"{datetime.now(UTC):%Y-%m}"
    try:
        return report.of_month(context.connection(), context.station_names(), month).as_html()
    except ConfigError as error:
        abort(400, f"{str(error).capitalize()}.")
