"""Against servers as people run them: other versions, TLS, plain roles, a pooler and Prometheus."""

import json
import os
import subprocess
import urllib.parse
import urllib.request
from dataclasses import replace

import pytest
import yaml

from ceilonet.simulation import CL31, cl31_log, write_cl31
from ceilonet.store.server import database, installations
from ceilonet.store.server.embedded import EmbeddedServer
from tests.deploy import servers
from tests.support import COMMAND, ROOT, Network, free_port, query, simulated, wait_until

pytestmark = pytest.mark.slow
SIM = simulated(replace(CL31, gates=200), "stratus", hours=0.5)


def wheel(major):
    return next(p.path.parent for p in installations.find("postgres") if p[1:] == (major, True))


def as_in_compose(url):
    """The role and the database that the Compose file's script makes."""
    psql, script = next(installations.find("psql")).path, ROOT / "deploy/postgres-init.sql"
    command = [psql, url(), "--set=ON_ERROR_STOP=1", "--file", script]
    subprocess.run(command, env=os.environ | {"POSTGRES_PASSWORD": "it's"}, check=True)
    assert query(url("ceilonet"), "SHOW is_superuser") == [("off",)]
    return url("ceilonet", "ceilonet")


def with_results(folder, url, **settings):
    network = Network(folder, url, workers=True).configure(**settings)
    write_cl31(SIM, network.inbox() / "a.dat")
    network.once()
    return network


@pytest.mark.parametrize(("major", "tls"), [(15, True), (18, True), (18, False)])
def test_everything_as_a_plain_role_and_backups_go_between_versions(
    new_network, new_database, tmp_path, major, tls
):
    with servers.postgres(servers.own_programs(major) if tls else wheel(major), tls) as url:
        network = with_results(tmp_path / "there", as_in_compose(url))
        network.command("db", "grant", "reader")
        network.command("reprocess", "--from", "2024-06-15", "--to", "2024-06-16")
        network.command("db", "prune")
        assert network.command("sql", "-At", "SELECT count(*) FROM mlh").stdout == "6\n"
        network.command("db", "backup", "-o", tmp_path / "there.dump")
        here = new_network(new_database("template0"))
        here.configure().command("db", "restore", tmp_path / "there.dump")
        assert here.contents() == (rows := network.contents())

        query(url(), "CREATE DATABASE again OWNER ceilonet")
        back = Network(tmp_path / "back", url("ceilonet", "again")).configure()
        whole = (tmp_path / "there.dump").read_bytes()
        (tmp_path / "cut.dump").write_bytes(whole[: len(whole) - 2000])
        assert (
            "nothing was changed"
            in back.command("db", "restore", tmp_path / "cut.dump", status=1).stderr
        )
        back.command("db", "restore", tmp_path / "there.dump")
        assert back.contents() == rows


def test_missing_privilege_is_named(tmp_path):
    with servers.postgres(wheel(16)) as url:
        query(url(), "CREATE ROLE plain LOGIN")
        network = Network(tmp_path, url("plain"), workers=True).configure()
        for grant, command, need in (
            ("SELECT", ("upgrade",), "CREATE on the database"),
            (
                "GRANT CREATE ON DATABASE postgres TO plain",
                ("upgrade",),
                "CREATE on the schema public",
            ),
            ("GRANT CREATE ON SCHEMA public TO plain", ("upgrade",), None),
            ("SELECT", ("grant", "reader"), "CREATEROLE"),
            ("REVOKE CONNECT ON DATABASE postgres FROM public", ("upgrade",), "CONNECT"),
        ):
            query(url(), grant)
            said = network.command("db", *command, status=int(bool(need))).stderr
            assert not need or f"the role needs {need}" in said


def test_behind_pgbouncer_in_transaction_mode(tmp_path):
    with servers.postgres(wheel(16)) as url, servers.pgbouncer(as_in_compose(url)) as pooled:
        network = with_results(tmp_path / "site", pooled)
        assert network.command("sql", "-At", "SELECT count(*) FROM mlh").stdout == "6\n"
        for _ in range(2):
            with database.engine(pooled).connect() as connection:
                settings = "SELECT current_setting('TimeZone'), current_setting('jit')"
                assert database.run(connection, settings).one() == ("UTC", "off")
        database.engine(pooled).dispose()
        said = network.command("db", "backup", "-o", tmp_path / "a.dump", status=1).stderr
        assert "a pooler in transaction mode" in said


def test_new_folder_takes_the_machines_server_in_any_locale_and_keeps_its_version(tmp_path):
    programs, data = servers.own_programs(), tmp_path / "data"
    network = Network(tmp_path / "site", None, workers=True).configure(data_dir=str(data))
    network.command("db", "upgrade", env=os.environ | {"LC_ALL": "xx_XX.UTF-8", "LANG": "xx_XX"})
    with EmbeddedServer(data) as server:
        assert server.programs == programs
        sql = "SELECT datcollate, pg_encoding_to_char(encoding) FROM pg_database LIMIT 1"
        assert query(server.url, sql) == [("C", "UTF8")]
    (data / "postgres/PG_VERSION").write_text("44\n")
    assert "needs PostgreSQL 44, which is not here" in network.command("status", status=1).stderr


def test_commands_find_the_url_in_the_units_environment_file(network):
    url, network.url = network.url, None
    network.configure().config.with_suffix(".env").write_text(
        f'# x\nCEILONET_DATABASE_URL="{url}"\n'
    )
    assert "up to date" in network.command("db", "upgrade").stdout
    assert not (network.folder / "ceilonet-data").exists()


def test_in_a_closed_folder_and_beside_a_closed_environment_file(tmp_path):
    def command(*words):
        (home := tmp_path / words[0]).mkdir()
        plain = [servers.tool("setpriv"), "--bounding-set=-dac_override,-dac_read_search"]
        call = ["sh", "-c", 'chmod 0 . && exec "$@"', "sh", *plain * (os.geteuid() == 0), *COMMAND]
        try:
            call += [*words, "--config", network.config]
            return subprocess.run(call, cwd=home, capture_output=True, text=True, timeout=120)
        finally:
            home.chmod(0o700)

    with servers.postgres(wheel(16)) as url:
        network = Network(tmp_path / "site", None, workers=True).configure()
        write_cl31(SIM, network.inbox() / "a.dat")
        (secret := network.config.with_suffix(".env")).write_text(f"CEILONET_DATABASE_URL={url()}")
        secret.chmod(0)
        done = command("db", "upgrade")
        assert (done.returncode, "ceilonet.env may name" in done.stderr) == (2, True), done.stderr
        assert not (network.folder / "ceilonet-data").exists()
        secret.chmod(0o600)
        done = command("run", "--once")
        assert done.returncode == 0, done.stderr
        assert query(url(), "SELECT count(*) FROM cloud_base") == [(len(SIM),)]


def test_prometheus_sees_a_first_burst_and_the_kind_of_each_job(network, tmp_path):
    target, own = (f"127.0.0.1:{free_port()}" for _ in range(2))
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(ROOT / "deploy/alerts.yml")],
        "scrape_configs": [{"job_name": "ceilonet", "static_configs": [{"targets": [target]}]}],
    }
    (tmp_path / "p.yml").write_text(yaml.safe_dump(settings))
    command = servers.tool("prometheus"), f"--config.file={tmp_path / 'p.yml'}"
    command += f"--storage.tsdb.path={tmp_path / 'series'}", f"--web.listen-address={own}"

    def ask(expression):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(
                f"http://{own}/api/v1/query?query={urllib.parse.quote(expression)}"
            ) as answer:
                return [one["metric"] for one in json.load(answer)["data"]["result"]]
        except OSError:
            return []

    with servers.running(*command):
        network.configure(http=target).start(workers=True)
        wait_until(lambda: ask("ceilonet_rejected_records_total == 0"))
        damaged = cl31_log(SIM[:50]).replace(b"00100 10", b"00101 10")
        (network.inbox() / "a.dat").write_bytes(damaged + cl31_log(SIM[50:]))
        wait_until(lambda: ask("increase(ceilonet_rejected_records_total[1h]) > 30"))
        wait_until(lambda: ask('ALERTS{alertname="CeilonetRecordsRejected", station="a"}'))
        panels = json.loads((ROOT / "deploy/grafana.json").read_text())["panels"]
        expressions = [t["expr"] for panel in panels for t in panel["targets"] if "expr" in t]
        assert len(expressions) == 2
        for expression in expressions:
            assert {"kind": "compute"} in ask(expression)


def test_compose_file_is_valid():
    command = [servers.tool("docker-compose"), "--profile", "dask", "config", "--format", "json"]
    environment = os.environ | {"POSTGRES_PASSWORD": "x"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, check=True)
    postgres = json.loads(done.stdout)["services"]["postgres"]
    assert postgres["ports"][0]["published"] != "5432"
    assert "--host=127.0.0.1" in postgres["healthcheck"]["test"]
    assert "POSTGRES_USER" not in postgres["environment"]
