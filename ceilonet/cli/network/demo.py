"""`demo`: run the daemon on a simulated network."""

import logging
import os
import shlex
import threading
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from ceilonet.cli import common
from ceilonet.model.errors import ConfigError
from ceilonet.model.units import DAY

if TYPE_CHECKING:
    import numpy as np

    from ceilonet.config.keys import Config

_DATE = "2025-06-15"
_PNG = Path("ceilonet-demo.png")
_PICTURED = 3  # Number of stations in the quicklook.
_NOTICE = "All data in this demo are SIMULATED: the stations and their weather are fictitious."


def _report(config: "Config", url: str, start: "np.datetime64", picture: Path) -> None:
    from ceilonet.outputs import stored
    from ceilonet.outputs.plots import pictures, quicklook
    from ceilonet.store.queries import views
    from ceilonet.store.server import database

    database.limit_waits(None)
    stop = start + DAY
    with database.engine(url).connect() as connection:
        header = ("station", "UTC", "MLH (m)", "cloud base (m)", "optical depth", "METAR", "flags")
        common.print_table(header, views.demo_rows(connection))
        days = [
            stored.Selection(connection, name, (start, stop))
            .dataset()
            .assign_attrs(station=f"{name} (simulated)")
            for name in list(config.stations)[:_PICTURED]
        ]
    pictures.save(quicklook.figure(days, start, stop, top=3000), picture)
    print(f"\nQuicklook: {common.printable(picture)}")


def demo(
    live: Annotated[
        bool, typer.Option("--live", help="Keep running, with ten stations and a plume.")
    ] = False,
    output: Annotated[Path, typer.Option("--output", "-o", help="The quicklook to write.")] = _PNG,
    folder: Annotated[
        Path | None, typer.Option("--dir", help="A new folder in which to keep files and database.")
    ] = None,
    http: Annotated[str, typer.Option(help="Address of the site, with --live.")] = "127.0.0.1:8642",
) -> None:
    """Run the daemon on a simulated network, and show its results."""
    import numpy as np

    from ceilonet import logs
    from ceilonet.cli.network.run import run_once
    from ceilonet.daemon.service import Daemon
    from ceilonet.simulation import network

    # The demo ignores the database URL, so simulated data never reach a real network's database.
    os.environ.pop("CEILONET_DATABASE_URL", None)
    if folder is not None and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ConfigError(f"{folder} exists and is not an empty folder")
    print(_NOTICE, end="\n\n", flush=True)
    with ExitStack() as resources:
        root = folder or Path(resources.enter_context(TemporaryDirectory(prefix="ceilonet-")))
        now = np.datetime64("now", "s").astype("datetime64[m]")
        start = (now - np.timedelta64(1, "D") if live else np.datetime64(_DATE)).astype("M8[s]")
        stations = network.live_stations(start + DAY) if live else network.STATIONS
        with common.progress("Simulating a day", len(stations)) as advance:
            for station in stations:
                station.write(root, start, hours=24)
                advance()
        path = root / "ceilonet.toml"
        path.write_text(network.configuration(stations, http if live else None), encoding="utf-8")
        config = common.load_config(path)
        url = resources.enter_context(common.database_url(config, create=True))
        logs.configure(logging.WARNING)
        run_once(path, config)
        _report(config, url, start, output)
        if folder or live:
            print(f"Query it: ceilonet sql --config {shlex.quote(str(path))}", flush=True)
        if live:
            print(
                f"Serving http://{http}/ until Ctrl-C. A plume is crossing: see Events.", flush=True
            )
            logs.configure()
            daemon, done = Daemon(path, config, resources, once=False), threading.Event()
            feeder = threading.Thread(
                target=network.append_in_real_time, args=(stations, root, start + DAY, done)
            )
            feeder.start()
            resources.callback(feeder.join)
            resources.callback(done.set)
            daemon.run()
