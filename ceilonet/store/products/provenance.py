"""The provenance of results, which is stored once for all the rows that share it."""

import dataclasses
import hashlib
import json
from functools import lru_cache

import numpy as np
from sqlalchemy import Connection

from ceilonet.model.arrays import Array
from ceilonet.model.configuration.aerosol_types import Conversion
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.products import Source
from ceilonet.model.profiles import Setup
from ceilonet.store.server.database import fetch, get_or_create, remembered
from ceilonet.store.server.times import bindable
from ceilonet.version import __version__

_NUMBERS = ("constant", "constant_uncertainty", "step_factor", "step_uncertainty")
_TEXTS = ("calibration", "mlh_model", "weather_model")
_TIMES = ("sounding", "overlap", "background")


def source_id(connection: Connection, source: Source) -> int:
    """Return the id of a source's row in the table `provenance`, adding the row if necessary."""
    values = {name: getattr(source, name) for name in _NUMBERS + _TEXTS} | {
        "version": __version__,
        "model": source.setup.model,
        "wavelength": source.setup.wavelength,
        **{name: getattr(source, name) for name in _TIMES},
        "mass_factor": source.mass_factor,
        "mass_uncertainty": source.plume_mass.uncertainty,
        "background_mass_factor": source.background_mass.factor / source.settings.lidar_ratio,
        "background_mass_uncertainty": source.background_mass.uncertainty,
        "lidar_ratio": source.settings.lidar_ratio,
        "settings": source.settings.model_dump_json(),
        # The provenance keeps only the last range gate, as stored products need only the top range.
        "setup": dataclasses.replace(source.setup, ranges=source.setup.ranges[-1:]).to_json(),
    }
    digest = hashlib.sha256(json.dumps(bindable(values), default=str).encode()).hexdigest()
    return get_or_create(connection, "provenance", digest, values)


@lru_cache(64)
def _settings(text: str) -> Settings:
    return Settings.from_stored(json.loads(text))


def resolve(connection: Connection, *tables: dict[str, Array]) -> list[Source]:
    """Return the tables' sources, and replace each `provenance_id` column by a `source` index."""
    used = np.unique(np.concatenate([columns["provenance_id"] for columns in tables]))
    for columns in tables:
        columns["source"] = np.searchsorted(used, columns.pop("provenance_id"))
    sql = f"""
        SELECT id, setup, settings::text, CASE WHEN background_mass_factor IS NULL THEN ARRAY[
                coalesce(mass_factor * lidar_ratio, 'NaN'), coalesce(mass_uncertainty, 'NaN')] END,
            {", ".join(_NUMBERS + _TEXTS + _TIMES)}
        FROM ceilonet_read.provenance WHERE id = ANY(:ids)
    """
    known = remembered(connection, "provenance")
    missing = [key for key in used.tolist() if key not in known]
    for key, setup, settings, mass, *row in fetch(connection, sql, ids=missing) if missing else ():
        values = dict(zip(_NUMBERS + _TEXTS + _TIMES, row, strict=True))
        values["former_mass"] = mass and Conversion(*mass)
        known[key] = Source(Setup.from_json(setup), _settings(settings), **values)
    return [known[key] for key in used.tolist()]
