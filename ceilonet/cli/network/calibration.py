"""`calibration`: list, set and reject a station's stored calibration constants."""

import math
from datetime import UTC, datetime
from typing import Annotated

import typer

from ceilonet.cli import common
from ceilonet.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    StationOption,
    StationsOption,
)
from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.model.units import DAY

_MAX_FACTOR = 10  # `calibration set` warns beyond this factor from the nominal constant. Hand-set.
calibration_app = typer.Typer(help="Manage the calibration constants.", no_args_is_help=True)


def _value(row: dict[str, float]) -> str | None:
    if row["constant"]:
        return f"{row['constant']:.4g} +- {row['uncertainty'] / row['constant']:.0%}"
    return f"step factor {row['step_factor']:.3f}" if row["step_factor"] else None


@calibration_app.command("list")
def list_constants(
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationsOption = None,
    as_json: JsonOption = False,
) -> None:
    """List every calibration attempt with its verdict, and the constant in force."""
    from ceilonet.store.calibration import calibrations

    with common.transaction(config, station) as (connection, loaded, names):
        histories = {name: calibrations.history(connection, name) for name in names}
    rows = [row for attempts, _ in histories.values() for row in attempts]
    if as_json:
        common.print_json(rows)
        return
    for row in rows:
        row |= {"UTC": f"{row['valid_from']:%Y-%m-%d %H:%M}", "constant": _value(row)}
    common.print_columns(("id", "station", "UTC", "method", "constant", "verdict", "reason"), rows)
    now = datetime.now(UTC)
    for name, (_, periods) in histories.items():
        started = [row for row in periods if row["constant"] and row["valid_from"] <= now]
        if configured := loaded.stations[name].calibration_constant:
            common.echo(f"{name}: the configured {configured:.4g} is in force")
        elif started:
            newest = max(started, key=lambda period: (period["measured"], period["valid_from"]))
            common.echo(f"{name}: {_value(newest)} is in force for {newest['instrument']}")


@calibration_app.command("set")
def set_constant(
    constant: Annotated[float, typer.Argument(help="Signal divided by attenuated backscatter.")],
    start: Annotated[
        str | None, typer.Option("--from", help="Time from which it applies; by default, now.")
    ] = None,
    uncertainty: Annotated[
        float, typer.Option(min=0.001, max=1, help="Relative standard uncertainty of the constant.")
    ] = 0.1,
    reason: Annotated[str, typer.Option(help="Origin of the constant.")] = "set by an operator",
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Restart the calibration estimate from a given constant. Later measurements refine it."""
    from ceilonet.calibration.attempt import Attempt
    from ceilonet.jobs import apply_calibration
    from ceilonet.store import changes, queue
    from ceilonet.store.calibration import calibrations
    from ceilonet.store.measurements import profiles

    if not 0 < constant < math.inf or math.isnan(uncertainty):
        raise ConfigError(f"the constant must be a positive number, not {constant}")
    time = common.parse_time(start, "--from") if start else None
    with common.locked_station(config, station) as (connection, target):
        time = queue.now(connection) if time is None else time
        if (setup := profiles.setup_at(connection, target.id, time)) is None:
            raise CeilonetError(f"{target.name} has no profiles yet: use calibration_constant")
        instrument = target.science.at(time + 1).apply(setup).instrument
        attempt = Attempt("manual", reason, constant, uncertainty)
        key = calibrations.add(connection, target.id, instrument, time, attempt)
        changes.add(connection, target.id, {"calibration": (time, time)})
        apply_calibration.reestimate(connection, target)
    common.echo(f"constant {key} holds for {instrument} from {time}Z; {common.RECOMPUTES}")
    if not 1 / _MAX_FACTOR < constant / setup.nominal_constant < _MAX_FACTOR:
        common.warn(f"the nominal constant is {setup.nominal_constant:.3g}: is the unit right?")
    if target.science.calibration_constant:
        common.warn("calibration_constant in the configuration overrides this constant")


@calibration_app.command()
def reject(
    key: Annotated[
        int,
        typer.Argument(metavar="ID", min=1, max=2**31 - 1, help="An id from 'calibration list'."),
    ],
    undo: Annotated[bool, typer.Option("--undo", help="Undo the rejection.")] = False,
    config: ConfigOption = DEFAULT_CONFIG,
    station: StationOption = None,
) -> None:
    """Leave a measured or manual constant out of the estimate."""
    from ceilonet.jobs import apply_calibration, products, reconciliation
    from ceilonet.store.calibration import calibrations

    with common.locked_station(config, station) as (connection, target):
        if not (time := calibrations.reject(connection, target.id, key, undo)):
            raise ConfigError(f"{target.name} has no measured or manual constant with id {key}")
        reconciliation.request(connection, target, products.DERIVED, time - DAY, time + DAY)
        apply_calibration.reestimate(connection, target)
    print(f"constant {key} {'counts again' if undo else 'is rejected'}; {common.RECOMPUTES}")
