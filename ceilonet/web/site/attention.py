"""The attention page: problems that need an operator, worst first, with a command for each."""

import time
from functools import lru_cache
from pathlib import Path

from flask import render_template, request

from ceilonet.audit import attention
from ceilonet.config import loading
from ceilonet.config.keys import Config
from ceilonet.model.errors import ConfigError
from ceilonet.web import context
from ceilonet.web.site import state

_REREAD = 30  # Time after which the files that a configuration names are read again, s.


@lru_cache(1)
def _load(path: Path, version: object) -> Config:
    return loading.load(path)


def page() -> str:
    """Render the page. Like `status`, it compares the results with the configuration's file."""
    now, path, config, fault = state.current(), context.backend().config, None, None
    try:
        if path:
            config = _load(path, (path.stat().st_mtime_ns, time.monotonic() // _REREAD))
    except (ConfigError, OSError) as error:
        fault = str(error)
    rows = list(now.rows.values())
    if now.down:
        found = attention.worst_first([entry for row in rows for entry in attention.of_state(row)])
    else:
        found = attention.entries(context.connection(), rows, config, path)
    retired = {row["station"] for row in rows if row["state"] == "retired"}
    shown = [entry for entry in found if entry.station not in retired or entry.kind == "settings"]
    if only := request.args.get("station"):
        shown = [entry for entry in shown if entry.station == only]
    values = {"entries": shown, "only": only, "path": path, "fault": fault}
    return render_template("attention.html", now=now, **values)
