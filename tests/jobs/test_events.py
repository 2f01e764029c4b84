"""Events in the database: any order of arrival, corrections, ids, periods and retention."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ceilonet.config import loading
from ceilonet.model.errors import ConfigError
from ceilonet.simulation import CHM15K, ElevatedLayer, write_chm15k, write_cl31
from tests.jobs.mirror import Mirror
from tests.scenarios.events import DAY, HOUR, add_tables, deck, found, with_fragments
from tests.support import retrieve, simulated

LIDAR = replace(CHM15K, gates=300)
KEYS = {"a": {"calibration_constant": LIDAR.constant}}
ROWS = """SELECT kind, since, until, ending, base_m, top_m, round(peak_mass::numeric, 10)
    FROM events ORDER BY since, kind"""
IDS = """SELECT id, to_char(since, 'HH24:MI'), to_char(until, 'HH24:MI'), ending
    FROM events ORDER BY since"""

TRACKED = "SELECT time, count(*) FROM backscatter WHERE plume GROUP BY 1 ORDER BY 1"
VERIFY = "verify", "--from", "2024-06-14", "--to", "2024-06-18"


def plume(start, hours, lasts, step_s=150):
    layer = ElevatedLayer(3500, 500, 1e-6, str(start + HOUR), lasts, descent=300)
    return simulated(LIDAR, start=start, hours=hours, step_s=step_s, elevated_layer=layer)


@pytest.mark.slow
def test_id_stays_while_an_event_grows_joins_another_and_is_corrected(network):
    def deliver(start, minutes, base=100):
        write_cl31(deck(DAY + 60 * start, minutes, base), network.inbox() / f"{start}.dat")
        network.once()
        return network.rows(IDS)

    ((key, *lasting),) = deliver(120, 30)
    assert lasting == ["02:00", None, None]
    (other, *earlier), _ = deliver(0, 30)
    assert earlier == ["00:00", "00:30", "unseen"]
    assert deliver(30, 90) == [(key, "00:00", None, None)]
    assert deliver(150, 40, base=None) == [(key, "00:00", "02:30", "ended")]
    span = "--from", "2024-06-15T00:00", "--to", "2024-06-15T02:30:01"
    network.command("exclude", "add", *span, "--reason", "a hood")
    assert network.rows(IDS) == []
    assert other != key


@pytest.mark.slow
def test_any_order_gives_the_events_of_one_pass_and_a_correction_is_undone(new_network):
    sim, results = plume(DAY + 14 * HOUR, 40, 36, 300), []
    parts = [sim[n : n + 60] for n in range(0, len(sim), 60)]
    for batches in ([range(8)], [[7, 0], [2, 5], [1, 3], [6], [4]]):
        mirror = Mirror(
            network := new_network().configure(KEYS, retrieval={"learn_overlap": False})
        )
        for batch in batches:
            for number in batch:
                write_chm15k(parts[number], network.inbox() / f"{number}.nc")
            network.once()
        results.append((network.rows(ROWS), network.rows(TRACKED)))
    assert results[0] == results[1]
    ((_, since, _, ending, base, top, _),), (event,) = results[0][0], found(retrieve(sim))
    assert (np.datetime64(since.replace(tzinfo=None)), ending) == (event.since, "ended")
    assert (base, top) == (pytest.approx(event.base, abs=5), pytest.approx(event.top, abs=5))
    network.command(*VERIFY)

    mirror.follow()
    network.command("exclude", "add", "--file", "3.nc", "--reason", "a test")
    network.once()
    assert [row[3] for row in network.rows(IDS)] == ["unseen", "ended"]
    network.command("exclude", "remove", 1)
    network.once()
    assert (network.rows(ROWS), network.rows(TRACKED)) == results[0]
    mirror.assert_equal()

    network.rows("UPDATE ceilonet_store.event SET top = top + 100")
    assert "top differs" in network.command(*VERIFY, status=1).stdout
    ids = network.rows(IDS)
    network.command("reprocess", "--from", "2024-06-16", "--to", "2024-06-16T01:00")
    network.command("station", "rename", "a", "b")
    assert (network.rows(ROWS), network.rows(IDS)) == (results[0][0], ids)
    assert network.rows("SELECT station FROM events") == [("b",)]


@pytest.mark.slow
def test_retention_of_the_intervals_drops_their_events(network):
    for start in ("2024-03-10T00:00:00", DAY):
        write_cl31(deck(start, 30), network.inbox() / f"{str(start)[:7]}.dat")
    network.once()
    (mirror := Mirror(network)).follow()
    assert network.value("SELECT count(*) FROM events") == 2
    network.configure(retention={"mlh": 10}).command("db", "prune")
    assert network.rows("SELECT date_part('month', since) FROM events") == [(6,)]
    mirror.assert_equal()


@pytest.mark.slow
def test_events_keep_their_ids_when_a_renamed_station_is_merged(network):
    inbox = network.inbox()
    write_cl31(deck(DAY, 30), inbox / "0.dat")
    write_cl31(deck(DAY + 1800, 40, base=None), inbox / "1.dat")
    network.once()
    write_cl31(deck(DAY + 3 * HOUR, 30), inbox / "2.dat")
    network.configure({"b": {"inbox": str(inbox)}}).once()
    events = sorted(network.rows(IDS))
    ended, repeated, lasting = events
    assert (ended[1:], lasting[1:]) == (repeated[1:], ("03:00", None, None))
    network.command("station", "rename", "a", "b")
    network.once()
    assert network.rows(IDS) == [ended, lasting]


@pytest.mark.slow
def test_daily_file_follows_a_layer_that_is_tracked_anew_hours_later(network):
    network.configure(KEYS, daily={"folder": "daily", "formats": ["nc"]})
    sim, path = plume(DAY + 21 * HOUR, 6.5, 9, 300), network.folder / "daily/a/2024/a_2024-06-15.nc"
    write_chm15k(sim[:72], network.inbox() / "a.nc")
    network.once()
    tracked = xr.load_dataset(path)
    assert tracked["plume_tracked"].any()
    # The day is put into the state that it has before a later sighting confirms its layer.
    network.rows("UPDATE ceilonet_store.summary SET plume_tracked = '{}'")
    network.command("export", "--day", "2024-06-15", "-o", path)
    assert not xr.load_dataset(path)["plume_tracked"].any()
    write_chm15k(sim[72:], network.inbox() / "b.nc")
    network.once()
    for name in ("plume_tracked", "mass_concentration"):
        xr.testing.assert_equal(xr.load_dataset(path)[name], tracked[name])


def test_one_period_declares_an_episode_for_the_layers_of_every_station(network):
    coast = KEYS["a"] | {"retrieval": {"aerosol_type": "sea_salt"}}
    episode = {"from": "2024-06-15T22:00:00Z", "retrieval": {"aerosol_type": "dust"}}
    add_tables(network.configure(KEYS | {"coast": coast}), "periods", episode)
    for name in network.stations:
        write_chm15k(plume(DAY + 21 * HOUR, 2, 9), network.inbox(name) / "a.nc")
    network.once()
    assert network.rows("SELECT aerosol_type FROM events") == [("dust",)] * 2
    sql = """SELECT DISTINCT station, plume, round((1e3 * mass_concentration / aerosol)::numeric)
        FROM backscatter WHERE time > '2024-06-15 22:30Z' AND mass_concentration > 1e-9
        ORDER BY 1, 2"""
    # The products of mass-to-extinction ratio and lidar ratio at 1064 nm, in g sr m-2.
    expected = [("a", False, 72), ("a", True, 130), ("coast", False, 24), ("coast", True, 130)]
    assert network.rows(sql) == expected


@pytest.mark.slow
def test_an_episode_has_no_mass_once_retention_has_dropped_its_layers(network):
    episode = {"retrieval": {"aerosol_type": "dust"}}
    for start in ("2024-03-10T22:00:00", DAY + 22 * HOUR):
        sim = simulated(LIDAR, start=start, hours=0.25, step_s=60)
        write_chm15k(sim, network.inbox() / f"{str(start)[:7]}.nc")
    add_tables(network.configure(KEYS), "periods", episode).once()
    sql = """SELECT count(aerosol) > 0, count(mass_concentration) > 0 FROM backscatter
        GROUP BY date_part('month', time) ORDER BY date_part('month', time)"""
    assert network.rows(sql) == [(True, True), (True, True)]
    network.configure(KEYS, retention={"mlh": 10}).command("db", "prune")
    assert network.rows(sql) == [(True, False), (True, True)]


def test_exports_have_the_mass_of_the_view_during_an_episode(network, tmp_path):
    add_tables(network.configure(KEYS), "periods", {"retrieval": {"aerosol_type": "dust"}})
    layer = ElevatedLayer(3500, 500, 6e-7)
    sim = simulated(LIDAR, start=DAY + 22 * HOUR, step_s=60, elevated_layer=layer)
    write_chm15k(with_fragments(sim), network.inbox() / "a.nc")
    network.once()
    sql = """SELECT DISTINCT plume, mass_concentration IS NULL FROM backscatter
        WHERE class = 'aerosol' AND aerosol IS NOT NULL"""
    assert len(network.rows(sql)) == 4
    network.command("export", "-o", tmp_path / "a.nc")
    exports = [xr.load_dataset(tmp_path / "a.nc")]
    for read, suffix in ((pd.read_csv, "csv"), (pd.read_parquet, "parquet")):
        network.command("export", "--view", "backscatter", "-o", path := tmp_path / f"a.{suffix}")
        exports.append(read(path))
    for name in ("mass_concentration", "mass_concentration_uncertainty"):
        column = network.column("backscatter", name, "a", "time, height_m")
        for export in exports:
            np.testing.assert_allclose(np.ravel(export[name]), column, rtol=1e-5)


def load(tmp_path, text):
    (path := tmp_path / "c.toml").write_text(f"{text}\n[stations.a]\ninbox = 'a'\n{OWN}")
    return loading.load(path)


OWN = """[[stations.a.periods]]
from = 2024-06-10
to = 2024-06-20
retrieval = { lidar_ratio = 60, min_height = 300 }
"""


def test_a_stations_period_wins_where_it_overlaps_the_networks(tmp_path):
    config = load(
        tmp_path,
        "[[periods]]\nfrom = 2024-06-15\nretrieval = { aerosol_type = 'smoke', lidar_ratio = 50 }",
    )
    days = [np.datetime64(f"2024-06-{day}") for day in ("01", "12", "17", "25")]
    settings = [config.science["a"].at(day).usual_settings for day in days]
    expected = [("urban", 43), ("urban", 60), ("smoke", 60), ("smoke", 50)]
    assert [(s.aerosol_type, s.lidar_ratio) for s in settings] == expected
    assert {s.type_outside_plumes for s in settings} == {"urban"}
    assert config.without_station.at(days[2]).usual_settings.lidar_ratio == 50


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[periods]]\nfrom = 2024-01-01\n[[periods]]\nfrom = 2024-02-01", "two of them overlap"),
        ("[[periods]]\nretrieval = { aerosol_type = 'ash' }", "periods.0.retrieval.aerosol_type"),
        ("[[periods]]\nretrieval = { aod_height = 250 }", "min_height must be below aod_height"),
        ("[[periods]]\ninbox = 'x'", "cannot change with a period"),
        ("[notify]\nurl = 'http://u:s3cret@host/'", r"as \[\[notify\]\]"),
        ("[[notify]]\nurl = 'u:s3cret@host'", "notify.0.url: should be an address"),
        ("[[notify]]\nurl = 'http://host/'\nkinds = ['mist']", "notify.0.kinds.0"),
        ("[[notify]]\nurl = 'http://host/'\nstation = 'a'", "did you mean 'stations'"),
        ("[[notify]]\nurl = 'http://host/'\nstations = ['b']", "there is no station 'b'"),
    ],
)
def test_wrong_periods_and_receivers_are_named(tmp_path, text, cause):
    with pytest.raises(ConfigError, match=cause) as error:
        load(tmp_path, text)
    assert "s3cret" not in str(error.value)
