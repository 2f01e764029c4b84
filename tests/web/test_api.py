"""The API against the views, `export` and its own description."""

import csv
import io
import json
import os
import resource
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import psutil
import psycopg2
import pytest
import xarray as xr

from ceilonet.simulation import CHM15K, write_chm15k
from ceilonet.store.queries import views
from ceilonet.web import app
from ceilonet.web.api import routes
from ceilonet.web.backend import Backend
from tests.support import COMMAND, HOSTILE, free_port, query, simulated, toml, wait_until

SPAN = "from=2024-01-01&to=2200-01-01"


def address(site, name, rest):
    return f"{site}api/v1/stations/{quote(name, safe='')}/{rest}"


def in_json(filled, sql, *values):
    """As PostgreSQL itself writes the rows."""
    rows = filled.rows(f"SELECT to_json(v)::text FROM ({sql}) v", *values)
    return [json.loads(text.replace('+00:00"', 'Z"').replace('"NaN"', "null")) for (text,) in rows]


@pytest.mark.parametrize("view", views.PAGED)
def test_rows_equal_the_views(site, filled, get, view):
    name = f"{HOSTILE} airport" if view == "current_sky" else "a"
    rows, url, pages = [], address(site, name, f"{view}?{SPAN}"), 0
    while url:
        status, answer = get(url)
        assert status == 200
        rows, url, pages = rows + answer["rows"], answer["next"], pages + 1
    time, order, *_ = views.PAGED[view]
    own = "aerodrome" if view == "current_sky" else "station = 'a'"
    expected = in_json(filled, f"SELECT * FROM {view} WHERE {own} ORDER BY {time}{order}")
    if view == "ingested_files":  # PostgreSQL drops the last zeros of a second's fraction
        rows, expected = ([row | {time: row[time][:19]} for row in own] for own in (rows, expected))
    ancillary = "reference_heights", "soundings", "model_profiles", "photometry"
    if view not in ("elevated_layers", *ancillary):
        assert expected
    assert rows == expected
    assert pages == (5 if view == "backscatter" else 1)


@pytest.mark.parametrize("view", ["mlh_hourly", "sky_condition", "calibration"])
def test_network_rows_equal_the_views(site, filled, get, view):
    def follow(url):
        answer = get(url)[1]
        return answer["rows"] + (follow(answer["next"]) if answer["next"] else [])

    time, order, *_ = views.PAGED[view]
    expected = in_json(filled, f'SELECT * FROM {view} ORDER BY {time}, station COLLATE "C"{order}')
    assert len({row["station"] for row in expected}) > 1
    assert follow(f"{site}api/v1/network/{view}?{SPAN}") == expected
    some = "&".join(f"station={name}" for name in ("a", *(f"s{n}" for n in range(200))))
    own = [row for row in expected if row["station"] == "a"]
    assert follow(f"{site}api/v1/network/{view}?{SPAN}&{some}") == own


def test_network_downloads_equal_the_exports(site, filled, get, tmp_path):
    span = "--from", "2024-01-01", "--to", "2200-01-01"
    for kind in ("csv", "parquet", "nc"):
        filled.command(
            "export", "--all", "--view", "mlh_hourly", *span, "-o", tmp_path / f"a.{kind}"
        )
        both = f"station=a&station={quote(HOSTILE, safe='')}&" * (kind == "nc")
        status, body = get(f"{site}api/v1/network/mlh_hourly.{kind}?{both}{SPAN}")
        assert (status, body) == (200, (tmp_path / f"a.{kind}").read_bytes())
    assert get(f"{site}api/v1/network/mlh.csv?station=nobody")[0] == 404
    assert get(f"{site}api/v1/network/mlh.csv?day=2020-01-01")[0] == 404


def test_network_download_is_limited_by_its_rows(filled, monkeypatch):
    client = app.create(Backend(filled.url)).test_client()
    for limit, status in ((108, 200), (107, 400)):
        monkeypatch.setattr(routes, "MAX_ROWS", limit)
        with client.get(f"/api/v1/network/mlh.csv?{SPAN}") as response:
            assert response.status_code == status
    assert "over 107 rows" in response.json["error"]


def test_stations_and_the_ends_of_a_span(site, filled, get):
    rows = get(f"{site}api/v1/stations")[1]["rows"]
    sql = "SELECT * FROM station_status JOIN latest USING (station) WHERE station = %s"
    assert len(rows) == 300
    assert in_json(filled, sql, HOSTILE)[0] in rows

    def times(span):
        return [row["time"][8:16] for row in get(address(site, "a", f"mlh?{span}"))[1]["rows"]]

    assert times("day=2024-06-15")[-1] == "16T00:00"
    assert times("from=2024-06-16T01:55+02:00&to=2024-06-16T00:05Z") == ["15T23:55", "16T00:00"]
    assert times("")[-1] == "16T03:00"
    assert get(address(site, "nowhere", "mlh")) == (200, {"rows": [], "next": None})


@pytest.mark.parametrize("origin", ["simulated", "real"])
def test_the_newest_day_includes_its_last_interval(network, request, origin):
    if origin == "real":
        (path,) = (request.getfixturevalue("samples") / "chm15k").glob("00100_A202010092355*")
        shutil.copy(path, network.inbox())
    else:
        last = simulated(replace(CHM15K, gates=200), start="2020-10-09T23:55:00", hours=4 / 60)
        write_chm15k(last, network.inbox() / "a.nc")
    network.once()
    client = app.create(Backend(network.url)).test_client()
    for path in ("stations/a/mlh", "stations/a/mlh.csv", "network/mlh_hourly"):
        with (
            client.get(f"/api/v1/{path}") as newest,
            client.get(f"/api/v1/{path}?day=2020-10-09") as day,
        ):
            assert newest.text == day.text
            assert "2020-10-10T00:00:00Z" in newest.text


@pytest.mark.parametrize(
    ("owner", "prefix"), [("stations/a", "a"), ("network", "network")], ids=["station", "network"]
)
def test_a_download_is_named_after_its_period(filled, owner, prefix):
    client = app.create(Backend(filled.url)).test_client()
    for span, period in {
        "": "2024-06-16",
        "day=2024-06-15": "2024-06-15",
        "from=2024-06-15": "2024-06-15",
        "from=2024-06-15T19:00:01&to=2024-06-15T20:00:01": "2024-06-15T1900_2024-06-15T2000",
        "from=2024-06-15T19:00": "2024-06-15T1900_2024-06-16T1900",
        "from=2024-06-15&to=2024-06-17": "2024-06-15T0000_2024-06-17T0000",
    }.items():
        with client.get(f"/api/v1/{owner}/mlh.csv?{span}") as response:
            assert response.headers["Content-Disposition"].endswith(f"'{prefix}_{period}_mlh.csv")


@pytest.mark.parametrize("path", ["stations/a/products.nc", "stations/a/mlh.csv", "network/mlh.nc"])
def test_an_empty_day_is_a_page_for_a_browser_and_json_for_a_program(filled, path):
    client = app.create(Backend(filled.url)).test_client()
    browser = "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"
    for accepted, content in ((browser, "text/html"), ("*/*", "application/json")):
        response = client.get(f"/api/v1/{path}?day=2020-01-01", headers={"Accept": accepted})
        assert (response.status_code, response.mimetype) == (404, content)
        assert "There is nothing to download" in response.text
        assert "Content-Disposition" not in response.headers


def test_a_file_that_the_server_cannot_write_is_not_taken_for_an_empty_day(filled, monkeypatch):
    client = app.create(Backend(filled.url)).test_client()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    response = client.get("/api/v1/network/mlh.parquet")
    assert response.status_code == 501
    assert "install ceilonet with the extra 'parquet'" in response.json["error"]
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))  # As on a full disk.
    try:
        response = client.get("/api/v1/network/mlh.csv")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert response.status_code == 503
    assert "cannot be written" in response.json["error"]


@pytest.mark.parametrize("name", ["a", HOSTILE], ids=["plain", "hostile"])
def test_downloads_equal_the_exports(site, filled, get, tmp_path, name):
    for file, options in (("products.nc", ()), ("cloud_base.csv", ("--view", "cloud_base"))):
        filled.command(
            "export", "--station", name, "--day", "2024-06-15", "-o", tmp_path / file, *options
        )
        (tmp_path / f"api-{file}").write_bytes(
            body := get(address(site, name, f"{file}?day=2024-06-15"))[1]
        )
    with (
        xr.open_dataset(tmp_path / "products.nc") as ours,
        xr.open_dataset(tmp_path / "api-products.nc") as served,
    ):
        xr.testing.assert_identical(ours, served)
    assert body == (tmp_path / file).read_bytes()
    assert not any(row[0].startswith("=") for row in csv.reader(io.StringIO(body.decode())))


@pytest.mark.parametrize(
    ("rest", "status", "cause"),
    [
        ("nobody/mlh", 404, "no such station"),
        ("a/nothing", 404, "not found"),
        ("a/mlh?form=2024-06-15", 400, "'form' is no parameter"),
        ("a/mlh?from=soon", 400, "'from' should be a date"),
        ("a/mlh?from=2024-06-16&to=2024-06-15", 400, "must lie after"),
        ("a/mlh?from=2024-06-16&day=2024-06-15", 400, "in place of"),
        (f"a/products.nc?{SPAN}", 400, "31 days or fewer"),
        ("a/products.nc?day=2020-01-01", 404, "has no results from"),
    ],
)
def test_refusals_name_their_cause(site, get, rest, status, cause):
    found, answer = get(f"{site}api/v1/stations/{rest}")
    assert found == status
    assert cause in answer["error"]


@pytest.mark.slow
def test_schemathesis_finds_no_departure_from_the_description(site, tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance,unsupported_method"
    done = subprocess.run(
        [
            Path(sys.executable).with_name("schemathesis"),
            *("run", f"{site}api/v1/openapi.json", "--seed", "1", "--max-examples", "6"),
            *("--checks", checks, "--phases", "examples,fuzzing", "--no-color"),
        ],
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stdout[-4000:]
    assert f"Tested: {len(routes.ROUTES)}" in done.stdout


def test_stuck_downloads_are_refused_and_delay_nothing_else(site, filled, get):
    holder = psycopg2.connect(filled.url)
    with ThreadPoolExecutor(12) as pool:
        try:
            holder.cursor().execute("LOCK ceilonet_store.sky")
            url = address(site, "a", "sky_condition.csv")
            calls = as_completed([pool.submit(get, url) for _ in range(12)])
            assert [next(calls).result()[0] for _ in range(4)] == [429] * 4
            assert get(f"{site}healthz")[0] == get(address(site, "a", "mlh"))[0] == 200
        finally:
            holder.close()
        assert [call.result()[0] for call in calls] == [200] * 8


@pytest.mark.slow
def test_site_runs_by_itself_with_the_read_only_role(filled, get, tmp_path):
    filled.command("db", "grant", "visitor")
    url, site = filled.url.replace("postgres@", "visitor@"), f"127.0.0.1:{free_port()}"
    (tmp_path / "ceilonet.toml").write_text(toml({"database_url": url, "http": site}))
    with subprocess.Popen([*COMMAND, "serve"], cwd=tmp_path, stdout=subprocess.PIPE) as server:
        try:
            assert server.stdout.readline().startswith(b"Serving")
            for path in (
                *("", "healthz", "attention", "station?name=a", "climatology?name=a"),
                *("?time=2024-06-15T22:00", "data/interval?name=a&at=2024-06-15T22:00"),
                *("data/curtain?name=a&day=2024-06-15&field=mass", "data/calendar?name=a"),
                *("picture?name=a&kind=corrections", "api/v1/stations/a/products.nc"),
                *(f"api/v1/stations/a/{view}" for view in views.PAGED),
                *("api/v1/network/mlh", "api/v1/network/mlh.nc", "api/v1/network/mlh_hourly.csv"),
            ):
                assert get(f"http://{site}/{path}")[0] == 200, path
        finally:
            server.terminate()
    assert server.returncode == 0
    with pytest.raises(psycopg2.errors.InsufficientPrivilege):
        query(url, "DELETE FROM ceilonet_read.summary")


@pytest.mark.slow
def test_health_is_reported_while_requests_hang_and_after_the_site_has_died(network, get):
    port = free_port()
    daemon = network.configure(http=f"127.0.0.1:{port}").start()
    with ExitStack() as connections:
        for _ in range(900):
            client = connections.enter_context(socket.create_connection(("127.0.0.1", port), 60))
            client.sendall(b"GET / HTTP/1.1\r\nHost: unfinished")
        wait_until(lambda: get(f"http://127.0.0.1:{port}/healthz") == (200, {"status": "ok"}))
        # An answer must not have had to wait until the server dropped those connections.
        client.sendall(b"\r\n\r\n")
        assert client.recv(12) == b"HTTP/1.1 200"
        (site,) = (p for p in psutil.Process(daemon.pid).children() if p.nice() > os.nice(0))
        assert len(site.net_connections()) > 900
    site.kill()
    assert b"ceilonet_database_up 1.0" in get(f"http://127.0.0.1:{port}/metrics")[1]
    (site,) = (p for p in psutil.Process(daemon.pid).children() if p.nice() > os.nice(0))
    daemon.kill()
    wait_until(lambda: not site.is_running() or site.status() == psutil.STATUS_ZOMBIE)


def test_feed_of_changes_resumes_from_a_revision(site, get):
    rows = get(f"{site}api/v1/changes?after=0")[1]["rows"]
    assert [row["revision"] for row in rows] == list(range(1, len(rows) + 1))
    assert {"mlh", "cloud_base", "current_sky"} < {row["product"] for row in rows}
    assert get(f"{site}api/v1/changes")[1]["rows"] == rows[-1:]
    assert get(f"{site}api/v1/changes?after={len(rows)}")[1] == {"rows": [], "next": None}
    status, body = get(f"{site}api/v1/changes?after={len(rows) + 1}")
    assert (status, "read the views again" in body["error"]) == (410, True)
    assert get(f"{site}api/v1/changes?after=x")[0] == 400
