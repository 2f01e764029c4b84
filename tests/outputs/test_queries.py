"""The SQL in the manual and in the dashboard, run as the read-only role."""

import json
import re
from contextlib import closing

import psycopg2
import pytest

from tests.support import ROOT

EVERYDAY = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/sql.md").read_text(), re.S)
DASHBOARD = json.loads((ROOT / "deploy/grafana.json").read_text())


@pytest.fixture(scope="module")
def run(filled):
    filled.command("db", "grant", "viewer")
    with closing(psycopg2.connect(filled.url)) as connection, connection.cursor() as cursor:
        connection.autocommit = True
        cursor.execute("SET ROLE viewer")
        yield lambda sql: cursor.execute(sql) or cursor.fetchall()


def has_values(rows):
    """An aggregate over no rows still gives one row, which holds only nulls and zeros."""
    return any(any(row) for row in rows)


def test_the_manuals_queries_give_rows(run):
    assert len(EVERYDAY) == 12
    for sql in EVERYDAY[:11]:  # the last needs ash, and has a test of its own
        assert has_values(run(sql.replace("'lindenberg'", "'a'"))), sql


def test_the_dashboards_queries_give_rows(run):
    targets = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
    queries = [target["rawSql"] for target in targets if "rawSql" in target]
    assert queries
    for sql in (*queries, DASHBOARD["templating"]["list"][1]["query"]):
        sql = re.sub(r"\$__timeFilter\((\w+)\)", r"\1 BETWEEN '2024-06-15Z' AND '2024-06-17Z'", sql)
        assert has_values(run(sql.replace("${station:sqlstring}", "'a'"))), sql


def test_the_manual_names_every_view(run):
    manual = (ROOT / "docs/sql.md").read_text()
    views = [view for (view,) in run("SELECT viewname FROM pg_views WHERE schemaname = 'public'")]
    assert "mlh" in views
    assert [view for view in views if f"| `{view}` |" not in manual] == []


def test_latest_is_the_newest_row_of_each_view(run):
    newest = "FROM {} WHERE station = 'a' ORDER BY time DESC LIMIT 1"
    (interval,) = run("SELECT time, height_m, uncertainty_m, flags " + newest.format("mlh"))
    (cloud,) = run("SELECT height_m, sor_m, flags " + newest.format("cloud_base"))
    (report,) = run("SELECT metar, time " + newest.format("sky_condition"))
    assert run("SELECT * FROM latest WHERE station = 'a'") == [("a", *interval, *cloud, *report)]
