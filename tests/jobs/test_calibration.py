"""Calibration through the real daemon."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ceilonet.simulation import CHM15K, write_chm15k, write_old_chm15kx
from tests.scenarios import seasons
from tests.scenarios.ancillary import aeronet, wyoming_csv
from tests.support import simulated

LIDAR = replace(CHM15K, constant=4.2e11, gates=700)
USED = "SELECT DISTINCT calibration, constant FROM {} JOIN provenance USING (provenance)"


def night(day, lidar=LIDAR):
    return simulated(lidar, start=f"2024-03-{day}T21:00:00", hours=3, step_s=150, seed=day)


@pytest.mark.slow
def test_weeks_with_drift_and_a_new_module(new_network):
    found = seasons.run(new_network(), seed=1, days=20, settling=6)
    assert found["constant error"] <= 0.04
    assert found["backscatter error"] <= 0.08
    assert found["constant within 2 sigma"] >= 0.85
    # One site has one systematic error, so only many sites show how often 1 sigma covers it.
    assert found["stated for the constant"] <= 0.04
    assert found["stated for backscatter"] <= 0.08
    assert found["backscatter within 2 sigma"] >= 0.9
    assert "moved by" in found["status"]


def test_operator_lists_sets_and_rejects_and_a_configured_constant_wins(new_network):
    network = new_network().configure({"a": {"auto_calibrate": True}})
    write_chm15k(night(15), network.inbox() / "a.nc")
    network.once()
    (measured,) = [
        r
        for r in json.loads(network.command("calibration", "list", "--json").stdout)
        if r["method"] == "rayleigh"
    ]
    assert measured["constant"] == pytest.approx(4.2e11, rel=0.08)
    for view in ("mlh", "cloud_base", "backscatter"):
        assert network.rows(USED.format(view)) == [
            ("rayleigh", float(f"{measured['constant']:.6g}"))
        ]

    network.command("calibration", "reject", measured["id"])
    write_chm15k(
        simulated(LIDAR, start="2024-03-16T00:00:00", hours=0.5, step_s=150),
        network.inbox() / "b.nc",
    )
    network.once()
    assert network.rows(USED.format("cloud_base")) == [("nominal", 3e11)]

    network.command("calibration", "set", "5e11", "--from", "2024-03-15T23:00")
    network.once()
    assert (
        network.value("SELECT min(time) FROM mlh WHERE NOT 'uncalibrated' = ANY(flags)").strftime(
            "%H:%M"
        )
        == "23:05"
    )
    assert "5e+11 +- 10% is in force" in network.command("calibration", "list").stdout

    network.configure({"a": {"calibration_constant": 4e11}})
    network.command("reprocess", "--from", "2024-03-15", "--to", "2024-03-17")
    assert network.rows(USED.format("mlh")) == [("configured", 4e11)]


def test_nights_soundings_and_readings_give_the_same_rows_in_any_order(new_network):
    sims, contents = [night(15), night(16), night(17)], []
    for order in ([["15", "16", "17", "sonde", "sun"]], [["17"], ["sun", "16"], ["15"], ["sonde"]]):
        network = new_network()
        network.configure({"a": {"auto_calibrate": True, "ancillary": str(network.inbox("extra"))}})
        for names in order:
            for name in names:
                if name == "sonde":
                    (network.inbox("extra") / name).write_text(wyoming_csv(sims[1].time[0]))
                elif name == "sun":
                    (network.inbox("extra") / name).write_text(
                        aeronet(sims[0].time[:5] - 3600, sims[0].aod[:5])
                    )
                else:
                    write_chm15k(sims[int(name) - 15], network.inbox() / name)
            network.once()
        attempts = network.rows(
            "SELECT valid_from, method, constant FROM calibration ORDER BY 1, 2"
        )
        contents.append((network.contents(), attempts))
    assert contents[0] == contents[1]
    assert [row[1] for row in attempts if row[2]].count("photometer") == 1
    assert (
        network.value(
            "SELECT count(*) FROM aerosol_column WHERE NOT 'standard_atmosphere' = ANY(flags)"
        )
        == 36
    )


def test_steps_are_measured_and_the_signal_normalised(new_network):
    network = new_network().configure(
        {"a": {"auto_calibrate": True, "calibration_constant": 1.739e10}}
    )
    sim = simulated(
        replace(CHM15K, constant=1.739e10, overlap_m=90, gates=300),
        start="2024-06-15T12:00:00",
        hours=3,
        variability=0.3,
    )
    step, coded = np.repeat([140, 150, 150], 120), np.repeat([0, 0, 1], 120)
    write_old_chm15kx(
        sim, network.inbox() / "a.nc", step, 1.4 ** ((140 - step) / 5) * 0.4**coded, coded << 18
    )
    network.once()
    assert network.value("SELECT step_factor FROM calibration_in_force") == pytest.approx(
        1.4, abs=0.037
    )
    values = np.array(network.rows("SELECT aerosol FROM backscatter WHERE height_m = 615"))
    assert np.ptp(values) / values.mean() < 0.12


@pytest.mark.slow
def test_late_day_is_examined_again_only_when_what_counts_has_changed(new_network):
    sim = simulated(LIDAR, start="2024-03-15T19:00:00", hours=5, step_s=150)
    by_file, at_once = (new_network().configure({"a": {"auto_calibrate": True}}) for _ in "ab")
    written = "SELECT xmin::text FROM ceilonet_store.calibration WHERE method = 'rayleigh'"
    seen = []
    for number, rows in enumerate(
        (
            np.r_[:40, 60:90],  # up to 22:45, with a gap
            np.r_[98:100],  # after 23:00, so that the quarter of an hour before counts
            np.r_[100:102],  # a tail within the same half hour
            np.r_[40:60, 90:98],  # the gaps
            np.r_[102:120],
        )
    ):
        write_chm15k(sim[rows], by_file.inbox() / f"{number}.nc")
        by_file.once()
        seen.append(by_file.value(written))
    assert seen[0] != seen[1] == seen[2] != seen[3] != seen[4]
    write_chm15k(sim, at_once.inbox() / "all.nc")
    at_once.once()
    assert by_file.contents() == at_once.contents()
    assert at_once.rows(USED.format("mlh"))[0][0] == "rayleigh"
