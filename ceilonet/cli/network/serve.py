"""`serve`: the site and the API without the daemon."""

import signal
import threading
from contextlib import ExitStack
from typing import Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption
from ceilonet.model.errors import ConfigError

#: Seconds between two looks at the database, and the longest wait for one.
_PAUSE, _PATIENCE = 5.0, 10.0


def serve(
    config: ConfigOption = DEFAULT_CONFIG,
    http: Annotated[
        str | None, typer.Option(help="Where to listen; by default, the key http.")
    ] = None,
) -> None:
    """Serve the site and the API by themselves. A role from `db grant` is enough."""
    from ceilonet.store.server import database, schema
    from ceilonet.web.process import ParentState, SiteProcess

    loaded, stop, down = common.load_config(config), threading.Event(), threading.Event()
    if not (address := http or loaded.http):
        raise ConfigError(f"{config}: set http, or give --http 127.0.0.1:8642")
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    with common.database_url(loaded) as url, ExitStack() as resources:
        database.limit_waits(_PATIENCE)

        def check() -> None:
            with database.engine(url).connect() as connection:
                schema.require_readable(connection)

        def state() -> ParentState:
            trouble = "database unavailable" if down.is_set() else None
            return ParentState(list(loaded.stations) or None, trouble is None, trouble)

        check()
        resources.callback(SiteProcess(address, url, state).close)
        print(f"Serving http://{address}/", flush=True)
        while not stop.wait(_PAUSE):
            try:
                check()
                down.clear()
            except (*database.ERRORS, schema.SchemaError):
                down.set()
