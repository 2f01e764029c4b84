"""`serve`: the site and the API without the daemon."""

import signal
import threading
from contextlib import ExitStack
from typing import Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import DEFAULT_CONFIG, ConfigOption
from ceilonet.model.errors import ConfigError

_CHECK_PERIOD = 5.0  # Time between two checks that the database is available, s.
_CHECK_TIMEOUT = 10.0  # Time without a response after which the database counts as unavailable, s.


def serve(
    config: ConfigOption = DEFAULT_CONFIG,
    http: Annotated[
        str | None, typer.Option(help="HOST:PORT to listen on; by default the configured http.")
    ] = None,
) -> None:
    """Serve the site and the API without the daemon. A read-only role is enough."""
    from ceilonet.store.server import database, schema
    from ceilonet.web.backend import Backend
    from ceilonet.web.process import ParentState, SiteProcess

    loaded, stop, down = common.load_config(config), threading.Event(), threading.Event()
    if not (address := http or loaded.http):
        raise ConfigError(f"{config}: set http, or give --http 127.0.0.1:8642")
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    with common.database_url(loaded) as url, ExitStack() as resources:
        database.limit_waits(_CHECK_TIMEOUT)

        def check() -> None:
            with database.engine(url).connect() as connection:
                schema.require_readable(connection)

        def state() -> ParentState:
            trouble = "database unavailable" if down.is_set() else None
            return ParentState(list(loaded.stations) or None, trouble is None, trouble)

        check()
        resources.callback(
            SiteProcess(address, Backend(url, loaded.weights, config.absolute()), state).close
        )
        print(f"Serving http://{address}/", flush=True)
        while not stop.wait(_CHECK_PERIOD):
            try:
                check()
                down.clear()
            except (*database.ERRORS, schema.SchemaError):
                down.set()
