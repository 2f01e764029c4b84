"""What a released version wrote opens whole. That version is taken from git, and run."""

import os
import subprocess

import numpy as np
import pytest
import xarray as xr

from ceilonet.simulation import CL31, write_chm15k, write_cl31
from ceilonet.store.server.embedded import EmbeddedServer
from tests.support import ROOT, Network, query, simulated

pytestmark = pytest.mark.slow
#: The commit and the schema revision of each release.
RELEASES = {
    "0.1.1": ("1782a166ced5c689c4425ec608c67c84fb0b5b11", "0002"),
    "0.2.1": ("bf10df3654dbe5b333687fd4320f2938655c388b", "0012"),
}
WITH_PERCENTILES = "SELECT count(*) FROM mlh WHERE lower_m <= upper_m"
COLUMNS = """
    SELECT table_name, string_agg(quote_ident(column_name), ', ' ORDER BY ordinal_position)
    FROM information_schema.columns WHERE table_schema = 'public' GROUP BY 1
"""


def contents(url, columns):
    sql = "SELECT v::text FROM (SELECT {} FROM {}) AS v ORDER BY 1"
    return {view: query(url, sql.format(names, view)) for view, names in columns}


@pytest.mark.parametrize("version", RELEASES)
def test_data_folder_and_backup_of_a_release_open_whole(
    version, tmp_path, new_network, new_database
):
    commit, revision = RELEASES[version]
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout has no history")
    (code := tmp_path / "release").mkdir()
    subprocess.run(["tar", "-x"], cwd=code, input=archive.stdout, check=True)
    released = {"cwd": code, "env": os.environ | {"PYTHONPATH": str(code)}}

    data, dump = tmp_path / "data", tmp_path / "backup.dump"
    site = Network(tmp_path / "site", None)
    # A first overlap correction would apply to the earlier results too, and so renew them.
    # Release 0.1.1 has no such setting, so it is added with the upgrade.
    keys, unlearnt = {"data_dir": str(data), "metar": True}, {"learn_overlap": False}
    site.configure("ab", **keys, retrieval={} if version == "0.1.1" else unlearnt)
    write_chm15k(simulated(weather="cumulus", hours=2), site.inbox("a") / "a.nc")
    write_cl31(simulated(CL31, "stratus"), site.inbox("b") / "b.dat")
    site.once(**released)
    site.command("export", "--station", "a", "-o", tmp_path / "released.nc", **released)
    site.command("db", "backup", "-o", dump, **released)
    with EmbeddedServer(data) as server:
        assert query(server.url, "TABLE ceilonet_store.alembic_version") == [(revision,)]
        before = contents(server.url, columns := query(server.url, COLUMNS))
    assert (len(before["cloud_base"]), len(before["sky_condition"])) == (360, 6)

    restored = new_network(new_database("template0")).configure("ab")
    restored.command("db", "restore", dump)
    assert contents(restored.url, columns) == before

    site.configure("ab", **keys, retrieval=unlearnt).once()
    with EmbeddedServer(data) as server:
        assert contents(server.url, columns) == before
        site.command("export", "--station", "a", "-o", tmp_path / "old.nc")
        exported, upgraded = (xr.load_dataset(tmp_path / f"{n}.nc") for n in ("released", "old"))
        for name in ("mlh", "cbh", "attenuated_backscatter", "aerosol_backscatter"):
            xr.testing.assert_equal(upgraded[name], exported[name])
        for name in ("mass_concentration", "mass_concentration_uncertainty"):
            sql = f"SELECT {name} FROM backscatter WHERE station = 'a' ORDER BY time, height_m"
            viewed = np.array(query(server.url, sql), float).ravel()
            assert np.isfinite(viewed).any()
            np.testing.assert_allclose(upgraded[name].values.ravel(), viewed, rtol=1e-5)
        write_chm15k(simulated(start="2024-06-15T12:00:00"), site.inbox("a") / "new.nc")
        # New profiles reach the running averages of the last 15 minutes, and no earlier result.
        # The column `final` is left out, because it turns true as later profiles arrive.
        earlier = """SELECT to_jsonb(mlh) - 'final' FROM mlh WHERE time <= '2024-06-15 11:45Z'
            ORDER BY station, time"""
        stored = query(server.url, earlier)
        site.once()
        assert query(server.url, earlier) == stored
        assert query(server.url, WITH_PERCENTILES) == [(15,)]
        site.command("reprocess", "--from", "2024-06-15", "--to", "2024-06-16")
        assert query(server.url, WITH_PERCENTILES) == [(48,)]
        answered = "SELECT count(coalesce(height_m, clear_height_m)) FROM cloud_base"
        assert query(server.url, answered) == [(480,)]

        time = "--from", "2024-06-15T10:00", "--to", "2024-06-15T10:30:01"
        site.command("exclude", "add", "--station", "a", *time, "--reason", "hood")
        site.command("exclude", "add", "--station", "a", "--file", "a.nc", "--reason", "foreign")
        site.command("exclude", "remove", 2)
        site.configure({"a": {}, "b": {"clock_offset": 7200}}, data_dir=str(data)).once()
        spans = "SELECT count(*), to_char(min(time), 'HH24:MI') FROM cloud_base GROUP BY station"
        assert sorted(query(server.url, spans)) == [(120, "08:00"), (300, "10:30")]
