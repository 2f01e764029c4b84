"""The daemon at its ordinary work."""

import os
import shutil
import signal
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from ceilonet.simulation import CHM15K, CL31, append_chm15k, cl31_log, write_chm15k
from tests.support import ceilonet, simulated, wait_until

REAL = {
    "berlin": "chm15k/chm15k_beta-att.nc",
    "magurele": "chm15k/00100_A2020101000*",
    "cl31": "cl31/cl31_0a_z1R5mF3s_v02_20150521_090003_21.asc",
    "cl51": "cl51/*_06447_*",
    "oslo": "eprofile/L2_*001492*",
    "cl61": "cl61/live_20260325_235741.nc",
    "ld40": "ld40/*",
}


def assert_equals_process(network, station, paths):
    output = network.folder / f"{station}.nc"
    network.command("process", *paths, "-o", output, "--station", station)
    expected = xr.load_dataset(output)
    for view, column, variable in (
        ("mlh", "height_m", "mlh"),
        ("mlh", "uncertainty_m", "mlh_uncertainty"),
        ("mlh", "wavelet_m", "mlh_wavelet"),
        ("mlh", "peak_m", "mlh_peak"),
        ("mlh", "final::integer", "final"),
        ("aerosol_column", "aod", "aod"),
        ("cloud_base", "height_m", "cbh"),
        ("cloud_base", "sor_m", "cbh_sor"),
        ("cloud_base", "firmware_m", "cbh_firmware"),
    ):
        found = network.column(view, column, station)
        np.testing.assert_array_equal(found, expected[variable], f"{station} {variable}")
    for column in ("attenuated", "aerosol"):
        found = network.column("backscatter", column, station, "time, height_m")
        np.testing.assert_array_equal(found, expected[f"{column}_backscatter"].values.ravel())


@pytest.mark.slow
def test_real_files_reach_the_views_as_process_gives_them(samples, new_network):
    network = new_network().configure(list(REAL), workers=2)
    network.start(workers=True)
    paths = {station: sorted(samples.glob(pattern)) for station, pattern in REAL.items()}
    for station, own in paths.items():
        for path in reversed(own):
            shutil.copy(path, network.inbox(station))
    network.settle(240 + 20 + 420 + 134 + 273 + 60 + 3)
    for station, own in paths.items():
        assert_equals_process(network, station, own)


def test_files_arrive_in_every_way_and_are_left_alone(network):
    sim, inbox = simulated(weather="cumulus", hours=1), network.inbox()
    write_chm15k(sim[:20], inbox / "before-start.nc")
    before = (inbox / "before-start.nc").stat()
    network.start()
    network.settle(20)

    write_chm15k(sim[20:40], inbox / "upload.tmp")
    (inbox / "upload.tmp").rename(inbox / "renamed.nc")
    (inbox / "2024" / "06").mkdir(parents=True)
    write_chm15k(sim[30:60], inbox / "2024" / "06" / "café.nc")
    (network.folder / "batch").mkdir()
    write_chm15k(sim[60:100], network.folder / "batch" / "moved")
    (network.folder / "batch" / "moved").rename(network.folder / "batch" / os.fsdecode(b"\xff'%s"))
    (network.folder / "batch").rename(inbox / "batch")
    (inbox / "notes.txt").write_text("cleaned the window")
    write_chm15k(sim[100:101], inbox / "growing.nc")
    for count in range(101, 104):
        network.settle(count)
        append_chm15k(sim[count : count + 1], inbox / "growing.nc")
    append_chm15k(sim[104:], inbox / "growing.nc")
    network.settle(120)

    write_chm15k(sim, network.folder / "whole.nc")
    assert_equals_process(network, "a", [network.folder / "whole.nc"])
    failed = network.rows("SELECT path, reason FROM ingested_files WHERE state <> 'ok'")
    assert failed == [
        (str(inbox / "notes.txt"), "it is neither NetCDF nor a log with ceilometer telegrams")
    ]
    assert network.rows("SELECT method, constant FROM calibration") == [("nominal", 3e11)]
    assert (inbox / "before-start.nc").stat().st_ctime_ns == before.st_ctime_ns


def test_log_that_is_never_closed_counts_each_record_once(network):
    sim = simulated(CL31, hours=0.25)
    data = (
        cl31_log(sim[:10]) + cl31_log(sim[10:11]).replace(b"L0016", b"L0017") + cl31_log(sim[11:])
    )
    network.start()
    with (network.inbox() / "log").open("wb", buffering=0) as log:
        log.write(data[: len(data) // 2 - 100])
        network.settle(13)
        assert (
            network.value("SELECT reason FROM ingested_files")
            == "record cut short (1); wrong checksum (1)"
        )
        log.write(data[len(data) // 2 - 100 :])
        network.settle(29)
    sql = "SELECT profiles, rejected, state, reason FROM ingested_files"
    assert network.rows(sql) == [(29, 1, "partial", "wrong checksum (1)")]
    assert "wrong checksum (1)" in network.events("records rejected")[0]["reason"]


@pytest.mark.slow
def test_late_shuffled_and_repeated_hours_give_the_same_rows(new_network):
    network = new_network().configure(["a", "b"])
    sim = simulated(replace(CL31, gates=300), "cumulus", "2024-06-30T09:00:00", hours=18)
    (network.inbox("a") / "whole").write_bytes(cl31_log(sim))
    network.start()
    delivered = set()
    for number, piece in enumerate([*np.random.default_rng(3).permutation(16), 2, 9]):
        (network.inbox("b") / str(number)).write_bytes(
            cl31_log(sim[piece * 135 : piece * 135 + 135])
        )
        delivered.add(piece)
        network.settle(len(sim) + 135 * len(delivered))
    assert network.contents("b") == network.contents("a")


@pytest.mark.slow
def test_future_stamps_wait_for_their_time(new_network):
    network = new_network().configure(future_tolerance=1, rescan_interval=0.5)
    start = np.datetime64("now", "s") + np.timedelta64(6, "s")
    soon = simulated(CL31, start=str(start - 30), hours=30 / 3600)
    far = simulated(CL31, start="2090-01-01T00:00:00", hours=30 / 3600)
    (network.inbox() / "log").write_bytes(
        cl31_log(simulated(CL31, hours=0.1)) + cl31_log(soon) + cl31_log(far)
    )
    network.start()
    network.settle(13)
    assert network.value("SELECT reason FROM ingested_files") == "time stamp in the future (1)"
    assert network.value("SELECT extract(year FROM last_profile) FROM station_status") < 2090


def test_known_files_are_not_read_again_unless_the_time_zone_changes(network):
    (network.inbox() / "log").write_bytes(cl31_log(simulated(CL31, hours=0.1)))
    network.once()
    read_at = network.value("SELECT read_at FROM ingested_files")
    network.once()
    assert network.value("SELECT read_at FROM ingested_files") == read_at
    network.configure({"a": {"timezone": "Etc/GMT-1"}}).once()
    assert network.value("SELECT extract(hour FROM first_profile) FROM ingested_files") == 9


def test_position_that_is_absent_or_disagrees_is_reported(new_network):
    network = new_network().configure({"a": {"latitude": 5.0, "longitude": 1.0}, "b": {}})
    write_chm15k(simulated(hours=0.1), network.inbox("a") / "x.nc")
    (network.inbox("b") / "log").write_bytes(cl31_log(simulated(CL31, hours=0.1)))
    network.once()
    report = network.command("status").stdout
    assert "a: the files give the position 50, 10; the configuration 5, 1" in report
    assert "b: no position" in report
    assert "no_position" in network.value("SELECT flags FROM mlh WHERE station = 'b'")
    network.command("status", "--check", status=1)  # data of 2024 are stale


def test_sighup_adds_a_station_and_a_bad_file_changes_nothing(network):
    daemon = network.start()
    network.config.write_text("[stations.b]\ninbx = 'x'")
    daemon.send_signal(signal.SIGHUP)
    wait_until(lambda: network.events("configuration not reloaded; the old one stays"))
    write_chm15k(simulated(hours=0.1), network.inbox("a") / "x.nc")
    network.settle(12)
    write_chm15k(simulated(hours=0.1), network.configure(["a", "b"]).inbox("b") / "x.nc")
    daemon.send_signal(signal.SIGHUP)
    network.settle(24)
    daemon.terminate()
    assert daemon.wait(30) == 0


def test_retention_drops_old_months_of_one_kind_only(network):
    recent = str(np.datetime64("now", "h") - np.timedelta64(3, "h"))
    for start in ("2024-06-15T10", recent):
        write_chm15k(simulated(CHM15K, start=f"{start}:00:00", hours=0.25), network.inbox() / start)
    network.once()
    counts = "SELECT (SELECT count(*) FROM housekeeping), (SELECT count(*) FROM mlh)"
    assert network.rows(counts) == [(60, 6)]
    network.configure(retention={"profiles": 30}).command("db", "prune")
    assert network.rows(counts) == [(30, 6)]


def test_results_outlive_the_profiles_that_retention_has_dropped(new_network):
    network = new_network().configure({"a": {"auto_calibrate": True}})
    write_chm15k(simulated(start="2024-06-30T22:00:00", hours=3, step_s=60), network.inbox() / "a")
    network.once()
    edge = "SELECT * FROM mlh JOIN cloud_base USING (time) WHERE time <= '2024-07-01T00:10Z'"
    attempts = "SELECT constant, reason FROM calibration WHERE accepted ORDER BY id"
    before = network.rows(f"{edge} ORDER BY time"), network.rows(attempts)
    assert len(before[1]) == 2
    network.rows("DROP TABLE ceilonet_store.profile_2024_06")
    network.command("reprocess", "--from", "2024-06-01", "--to", "2024-08-01", "--calibrate")
    assert (network.rows(f"{edge} ORDER BY time"), network.rows(attempts)) == before
    assert network.value("SELECT count(*) FROM cloud_base") == 180


@pytest.mark.slow
def test_embedded_server_backup_and_restore(tmp_path):
    for site in ("old site, süd", "new"):
        (tmp_path / site / "in").mkdir(parents=True)
        (tmp_path / site / "ceilonet.toml").write_text("workers = 1\n[stations.a]\ninbox = 'in'")
    old, new = tmp_path / "old site, süd", tmp_path / "new"
    write_chm15k(simulated(hours=0.5), old / "in" / "x.nc")
    assert "start the daemon" in ceilonet("status", cwd=old, status=1).stderr
    ceilonet("run", "--once", cwd=old)
    ceilonet("db", "backup", "-o", tmp_path / "dump", cwd=old)
    ceilonet("db", "restore", tmp_path / "dump", cwd=new)
    assert "in use" in ceilonet("db", "restore", tmp_path / "dump", cwd=new, status=1).stderr
    sql = "SELECT * FROM mlh JOIN backscatter b USING (station, time) ORDER BY time, b.height_m"
    rows = [ceilonet("sql", sql, "--csv", "-t", cwd=site).stdout for site in (old, new)]
    assert rows[0] == rows[1]
    assert rows[0].count("\n") == 6 * 500
    write_chm15k(simulated(start="2024-07-15T10:00:00", hours=0.5), new / "in" / "y.nc")
    ceilonet("run", "--once", cwd=new)
    assert ceilonet("sql", "-Atc", "SELECT count(*) FROM mlh", cwd=new).stdout == "12\n"
    assert not (old / "ceilonet-data" / "postgres" / "postmaster.pid").exists()
