"""The comparison of BUFR messages, as pdbufr decodes them, with the views."""

import warnings

import numpy as np
import pandas as pd
import pdbufr

#: For each element of a level: the column of the view `backscatter`, and the format's resolution.
LEVELS = {
    "attenuatedBackscatter1": ("attenuated", 1e-8),
    "particleBackscatterCoefficient1": ("aerosol", 1e-8),
    "uncertaintyInParticleBackscatterCoefficient": ("uncertainty", 1e-8),
    "particleExtinctionCoefficient1": ("extinction", 1e-8),
}
LARGEST = (2**19 - 2) * 1e-8  # The largest backscatter or extinction that the format holds.


def decode(path):
    """Return a row for each message, with a column such as '#2#height' for each element."""
    with warnings.catch_warnings(action="ignore"):
        return pdbufr.read_bufr(path, reader="flat")


def profile(message, key, count):
    return np.array([message.get(f"#{n}#{key}") for n in range(1, count + 1)], float)


def time_of(message):
    parts = {
        name: int(message[f"#1#{name}"]) for name in ("year", "month", "day", "hour", "minute")
    }
    return pd.Timestamp(**parts, tz="UTC").to_pydatetime()


def compare(network, station, path):
    """Assert that a file equals the views; return each element's count and largest error."""
    found = dict.fromkeys((*LEVELS, "heightOfBaseOfCloud", "cloudCoverTotal"), (0, 0.0))

    def check(key, coded, stored, step):
        coded, stored = np.array(coded, float, ndmin=1), np.array(stored, float, ndmin=1)
        np.testing.assert_allclose(coded, stored, rtol=2e-7, atol=step / 2, err_msg=key)
        count, worst = found.get(key, (0, 0.0))
        errors = np.abs(coded - stored) / step
        found[key] = count + int(np.isfinite(errors).sum()), np.fmax.reduce(errors, initial=worst)

    ground = network.value("SELECT altitude_m FROM station_status WHERE station = %s", station)
    for message in decode(path).to_dict("records"):
        own = station, time_of(message)
        sql = f"""SELECT height_m, {", ".join(column for column, _ in LEVELS.values())}
            FROM backscatter WHERE station = %s AND time = %s ORDER BY 1"""
        height, *columns = np.array(network.rows(sql, *own), float).T
        assert pd.isna(message.get(f"#{len(height) + 1}#height"))
        check("height", profile(message, "height", len(height)), height + ground, 1)
        for (key, (_, step)), stored in zip(LEVELS.items(), columns, strict=True):
            stored[np.abs(stored) > LARGEST * (2 if "uncertainty" in key else 1)] = np.nan
            check(key, profile(message, key, len(height)), stored, step)
        sql = """SELECT min(height_m) FROM cloud_base WHERE NOT 'instrument_alarm' = ANY (flags)
            AND station = %s AND time <= %s AND time > %s - interval '5 min'"""
        base = network.value(sql, *own, own[1])
        check("heightOfBaseOfCloud", message["#1#heightOfBaseOfCloud"], base, 10)
        blinding = "{obscured,fog,precipitation,dense_aerosol,dirty_window,direct_sun}"
        sql = f"""SELECT CASE WHEN NOT (flags && '{blinding}' AND cloud_fraction < 1
            OR 'instrument_alarm' = ANY (flags)) THEN 100 * cloud_fraction END
            FROM mlh WHERE station = %s AND time = %s"""
        check("cloudCoverTotal", message["#1#cloudCoverTotal"], network.value(sql, *own), 1)
    return found
