import itertools
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ceilonet.store import database, schema
from ceilonet.store.embedded import EmbeddedServer
from tests.support import SAMPLES, Network, query

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# The tests must never find a real network's database.
for variable in ("CEILONET_DATABASE_URL", "CEILONET_CONFIG", "NOTIFY_SOCKET"):
    os.environ.pop(variable, None)
_numbers = itertools.count()


@pytest.fixture(scope="session")
def samples():
    if not (SAMPLES / "expected.csv").exists():
        # Whoever names the folder wants these tests to run.
        end = pytest.fail if "CEILONET_SAMPLES" in os.environ else pytest.skip
        end(f"no real files in {SAMPLES}: set CEILONET_SAMPLES")
    return SAMPLES


@pytest.fixture(scope="session")
def server():
    with tempfile.TemporaryDirectory() as folder, EmbeddedServer(Path(folder)) as running:
        query(running.url, "CREATE DATABASE migrated")
        engine = database.engine(running.url.replace("/postgres?", "/migrated?"))
        schema.upgrade(engine)
        engine.dispose()
        yield running


@pytest.fixture
def new_database(server):
    """Makes databases, by default with the schema in place, and gives their URLs."""
    made = {}

    def make(template="migrated"):
        name = f"test_{next(_numbers)}"
        query(server.url, f"CREATE DATABASE {name} TEMPLATE {template}")
        made[name] = server.url.replace("/postgres?", f"/{name}?")
        return made[name]

    yield make
    for name, url in made.items():
        database.engine(url).dispose()
        query(server.url, f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def new_network(tmp_path, new_database):
    made = []

    def make(url=None):
        made.append(Network(tmp_path / f"site{len(made)}", url or new_database()))
        return made[-1]

    yield make
    for network in made:
        network.close()


@pytest.fixture
def network(new_network):
    return new_network().configure()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of the outputs share one filled database, and so one process."""
    for item in items:
        if "filled" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("filled"))
