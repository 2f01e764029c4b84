"""Each kind of entry on the Attention page: its command runs as shown, and its remedy clears it."""

import html
import os
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest

from ceilonet.audit.attention import REMEDIES
from ceilonet.simulation import CL31, Site, cl31_log
from ceilonet.web import app
from ceilonet.web.backend import Backend
from ceilonet.web.site import state
from tests.audit.instruments import with_housekeeping, write_days
from tests.audit.test_health import recent
from tests.daemon.receiver import Receiver
from tests.jobs.test_undo import FAR, log, netcdf
from tests.retrieval.helpers import with_signal
from tests.support import ceilonet, simulated

NAME = "it's $1"
LIDAR = replace(CL31, gates=300)
CASES = {}


def case(function):
    """Register a generator that causes a problem, and then applies what the command does not."""
    CASES[function.__name__] = function
    return function


def keys(network, top=None, **own):
    network.configure({NAME: own}, **top or {})


def put(network, name, data):
    (network.inbox(NAME) / name).write_bytes(data)


@case
def inbox(network):
    keys(network, inbox=str(network.folder / "mount"))
    yield
    (network.folder / "mount").mkdir()


@case
def job(network):
    keys(network, {"job_attempts": 1})
    network.rows("ALTER TABLE ceilonet_store.summary ADD CONSTRAINT fault CHECK (false)")
    put(network, "1", log())
    network.once(status=1)
    network.rows("ALTER TABLE ceilonet_store.summary DROP CONSTRAINT fault")
    yield "processed"


@case
def notify(network):
    with Receiver() as receiver:
        receiver.answers = [500] * 9
        keys(network, {"webhook": receiver.url})
        put(network, "1", log())
        network.once()
        yield
        receiver.answers = []
        network.once()


@case
def rejected(network):
    put(network, "it's 1", log().replace(b"L0016", b"L0017", 54))
    yield
    put(network, "2", log("11:00:00", hours=1))


@case
def early(network):
    for number in range(3):
        start = np.datetime64("now", "s") + 1800 + 60 * number
        put(network, str(number), cl31_log(simulated(LIDAR, start=start, hours=1 / 60)))
    yield
    keys(network, clock_offset=2100)


@case
def constant(network):
    keys(network, calibration_constant=1e4)
    put(network, "1", log())
    yield
    keys(network)
    put(network, "2", log("14:00:00"))


@case
def stale(network):
    put(network, "1", log())
    yield
    put(network, "2", recent(5))


@case
def no_data(network):
    yield
    network.command("station", "retire", NAME)


@case
def alarm(network):
    put(network, "1", with_housekeeping(log(), status="400000000080"))
    yield
    put(network, "2", log("11:00:00"))


@case
def obscured(network):
    sim = simulated(LIDAR)
    put(
        network,
        "1",
        cl31_log(with_signal(sim, sim.signal - simulated(replace(LIDAR, noise=0)).signal)),
    )
    yield
    put(network, "2", log("11:00:00", hours=1))


@case
def firmware(network):
    put(network, "1", cl31_log(with_signal(simulated(LIDAR, "stratus"), simulated(LIDAR).signal)))
    yield
    put(network, "2", log("11:00:00", hours=1))


@case
def window(network):
    write_days(network.inbox(NAME), "CL31", [60, 55], [100, 100])
    yield
    put(network, "cleaned", cl31_log(simulated(LIDAR, start="2024-06-02T13:00", hours=0.1)))


@case
def laser(network):
    write_days(network.inbox(NAME), "CL31", [100, 100], [50, 45])
    yield
    write_days(network.inbox(NAME), "CL31", [100], [100], first=2)


@case
def warning(network):
    put(network, "1", with_housekeeping(log(), status="000004000080"))
    yield
    put(network, "2", log("11:00:00"))


@case
def held(network):
    netcdf(network.inbox(NAME) / "1.nc")
    network.once()
    netcdf(network.inbox(NAME) / "it's 2.nc", "12:00:00", serial="OTHER", site=FAR)
    yield


@case
def dispute(network):
    for seed in (1, 2):
        put(network, str(seed), log(weather="stratus", seed=seed))
    yield


@case
def retention(network):
    keys(network, {"retention": {"mlh": 36500}})
    yield


@case
def settings(network):
    put(network, "1", log())
    network.once()
    keys(network, calibration_constant=1.1e8)
    yield


@case
def clock(network):
    put(network, "1", log())
    network.once()
    keys(network, {"retention": {"profiles": 30}})
    network.command("db", "prune", "--trust-clock")
    (network.inbox(NAME) / "1").unlink()
    keys(network, clock_offset=60)
    network.once()
    put(network, "1", log())
    yield "processed"


@case
def drift(network):
    put(network, "1", log())
    network.once()
    for value, day in ((1e8, 10), (1.3e8, 14)):
        network.command("calibration", "set", value, "--from", f"2024-06-{day}")
    yield


@case
def position(network):
    keys(network, latitude=50.0, longitude=10.0)
    netcdf(network.inbox(NAME) / "1.nc", site=Site(51.0, 10.0, 100.0))
    yield


@case
def unreadable(network):
    for number in range(7):
        put(network, f"-{number} $x", b"notes")
    yield


@case
def unclaimed(network):
    keys(network, files="*.dat")
    for number in range(7):
        put(network, f"{number} $x", log())
    yield


def entries(network, kind):
    """Return the causes and commands of one kind, as a read-only role's site shows them."""
    url = network.url.replace("postgres@", "attentive@")
    state._cache.down = True  # This makes the page query the state again.
    page = (
        app.create(Backend(url, config=network.config, names=[NAME]))
        .test_client()
        .get("/attention")
    )
    assert page.status_code == 200, page.text
    pattern = rf'data-kind="{kind}".*?class="problem">(.*?)</div>.*?<code>(.*?)</code>'
    return [tuple(map(html.unescape, one)) for one in re.findall(pattern, page.text, re.S)]


def test_every_kind_has_a_case():
    assert set(CASES) == set(REMEDIES)


@pytest.mark.parametrize(
    "kind",
    [pytest.param(k, marks=[pytest.mark.slow] * (k not in ("held", "unreadable"))) for k in CASES],
)
def test_command_runs_as_shown_and_the_entry_goes(network, tmp_path, kind):
    keys(network)
    network.command("db", "grant", "attentive")
    if next(steps := CASES[kind](network)) != "processed":
        network.once()
    found = entries(network, kind)
    assert found
    listed = network.command("status").stdout
    for cause, command in found:
        assert cause in listed or kind in ("stale", "no_data")
        assert os.popen(f"printf '%s\\0' {command}").read().split("\0")[:-1] == shlex.split(command)
        ceilonet(*shlex.split(command)[1:], cwd=tmp_path)
    next(steps, None)
    network.once()
    assert entries(network, kind) == []


def test_refused_file_is_listed_until_it_goes_and_again_if_it_changes(network):
    keys(network)
    network.command("db", "grant", "attentive")
    for name in "12":
        put(network, name, b"notes")
    network.once()
    (network.inbox(NAME) / "1").unlink()
    network.command("dismiss", "--file", "2")
    network.once()
    assert network.value("SELECT failed_files FROM station_status") == 0
    put(network, "2", b"other notes")
    network.once()
    ((cause, _),) = entries(network, "unreadable")
    assert cause.endswith(
        "/2 is not read: it is neither NetCDF nor a log with ceilometer telegrams"
    )
