"""The embedded server as a service and its commands meet it, without systemd."""

import os
from pathlib import Path

import pytest
from psycopg2.extensions import parse_dsn

from ceilonet.model.errors import CeilonetError, ConfigError
from ceilonet.store.server.embedded import EmbeddedServer
from tests.deploy import servers
from tests.support import query

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="this needs root")


@pytest.mark.parametrize(
    ("state", "remedy"), [("", "another data_dir"), ("/state", 'set data_dir = "/state"')]
)
def test_unusable_data_dir_is_a_wrong_configuration(tmp_path, monkeypatch, state, remedy):
    monkeypatch.setenv("STATE_DIRECTORY", state)
    (tmp_path / "file").touch()
    for data_dir in ("file", "file/data"):
        with pytest.raises(ConfigError, match=f"{data_dir}: .*{remedy}"):
            EmbeddedServer(tmp_path / data_dir).__enter__()


@pytest.mark.slow
def test_socket_stays_with_the_data_and_each_client_links_to_it(tmp_path):
    data = tmp_path / f"Zürich, {'long' * 30}"
    with EmbeddedServer(data) as daemons:
        assert (daemons.cluster / ".s.PGSQL.5432").is_socket()
        (link := Path(parse_dsn(daemons.url)["host"])).unlink()  # A command has another /tmp.
        with EmbeddedServer(data) as commands:
            assert query(commands.url, "SELECT 1") == [(1,)]
        assert query(daemons.url, "SELECT 1") == [(1,)]
    assert not link.is_symlink()


@as_root
def test_link_of_another_user_is_refused(tmp_path):
    server = EmbeddedServer(tmp_path / "süd")
    (link := Path(parse_dsn(server.url)["host"])).symlink_to(tmp_path)
    try:
        os.lchown(link, 65534, -1)
        with pytest.raises(CeilonetError, match="belongs to another user"):
            server.__enter__()
    finally:
        link.unlink()


@as_root
@pytest.mark.slow
def test_root_leaves_the_data_to_their_owner():
    servers.own_programs()  # The wheel's programs may lie in a folder that is closed to the owner.
    with servers.open_folder() as data:
        for _ in ("new", "existing"):
            with EmbeddedServer(data) as server:
                assert query(server.url, "SELECT 1") == [(1,)]
            assert {path.owner() for path in data.rglob("*")} == {servers.USER}
        assert data.stat().st_mode & 0o077 == 0
