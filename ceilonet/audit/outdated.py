"""The results that the daemon leaves as they are until an operator acts, with the remedy."""

import shlex
from pathlib import Path

from sqlalchemy import Connection

from ceilonet.config.keys import Config
from ceilonet.jobs import calibrate, products, reconciliation
from ceilonet.jobs.station import describe
from ceilonet.store import stations
from ceilonet.store.lineage import deliveries


def problems(connection: Connection, config: Config, name: str, path: Path | None) -> list[str]:
    """Return a station's problems. Their commands name the configuration file `path`, if given."""
    station, found = describe("", config, name, stations.find(connection, name)), []
    days = reconciliation.made_otherwise(connection, station, calibrate.DERIVED)
    if ends := days + reconciliation.made_otherwise(connection, station, products.DERIVED):
        words = ["ceilonet", "reprocess", "--station", name]
        words += ["--from", str(min(ends)), "--to", str(max(ends) + 1), "--calibrate"]
        words += ["--config", str(path)] if path else []
        found.append(
            f"results were made with other settings; to recompute them: {shlex.join(words)}"
        )
    clocks = station.options.clocks.to_json()
    if stuck := deliveries.with_other_clocks(connection, station.id, clocks, dropped=True):
        first, last = min(one.first for one in stuck), max(one.last for one in stuck)
        found.append(
            f"results from {first}Z to {last}Z keep the times of an earlier timezone or "
            f"clock_offset, because retention has dropped their profiles; import their "
            f"{len(stuck)} file(s) again, such as {stuck[0].path}"
        )
    return found
