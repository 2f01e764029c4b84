import itertools
import json
import os
import tempfile
import urllib.error
import urllib.request
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from ceilonet import memory
from ceilonet.simulation import CHM15K, CL31, write_chm15k, write_cl31
from ceilonet.store.server import database, schema
from ceilonet.store.server.embedded import EmbeddedServer
from tests.retrieval.shortfalls import SHORTFALLS
from tests.support import HOSTILE, ROOT, SAMPLES, Network, query, simulated

# Hypothesis mixes the literals of every imported module into its examples, so they would change
# with any edit, and with the tests that a process has run before.
providers._get_local_constants = lambda: providers._local_constants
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
        # No test crashes the machine, so the data need not reach the disk.
        for setting in ("fsync", "synchronous_commit", "full_page_writes"):
            query(running.url, f"ALTER SYSTEM SET {setting} = off")
        query(running.url, "SELECT pg_reload_conf()")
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


@pytest.fixture(scope="session")
def filled(server, tmp_path_factory):
    """Two stations with results over midnight, one of them with a change of instrument."""
    query(server.url, "CREATE DATABASE filled TEMPLATE migrated")
    url = server.url.replace("/postgres?", "/filled?")
    network = Network(tmp_path_factory.mktemp("filled"), url)
    place = {"latitude": 50.0, "longitude": 10.0, "altitude": 100, "auto_calibrate": True}
    elsewhere = {"latitude": 47.0, "aerodrome": f"{HOSTILE} airport"}
    daily = {"folder": "daily", "formats": ["nc", "l2", "csv", "png"]}
    network.configure({"a": place, HOSTILE: place | elsewhere}, metar=True, daily=daily)
    evening = simulated(replace(CHM15K, gates=700), start="2024-06-15T18:00:00", hours=7, step_s=60)
    write_chm15k(evening, network.inbox() / "a.nc")
    write_cl31(simulated(CL31, "stratus", "2024-06-16T02:00:00"), network.inbox() / "b.dat")
    write_cl31(simulated(CL31, "stratus"), network.inbox(HOSTILE) / "b.dat")
    (network.inbox(HOSTILE) / "<img src=x>.dat").write_text("nothing")
    network.once()
    yield network
    network.close()
    database.engine(url).dispose()
    query(server.url, "DROP DATABASE filled WITH (FORCE)")


@pytest.fixture(scope="session")
def get():
    """The status, and the body or its JSON."""

    def ask(url, **options):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            answer = opener.open(urllib.request.Request(url, **options), timeout=60)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            body, is_json = answer.read(), "json" in answer.headers.get_content_type()
            return answer.status, json.loads(body) if is_json else body

    return ask


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the known shortfalls, and keep tests that share cached input in one process."""
    for item in items:
        if reason := SHORTFALLS.get(item.name):
            item.add_marker(pytest.mark.xfail(reason=reason, raises=AssertionError))
        if "filled" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("filled"))
        elif not item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.xdist_group(str(item.path.relative_to(ROOT))))
    memory.tune()
