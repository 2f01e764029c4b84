"""Changes of state in the log and at a webhook, and stamps that run ahead."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from ceilonet.simulation import CL31, cl31_log
from tests.support import simulated, wait_until


def ending(seconds_from_now):
    start = np.datetime64("now") + seconds_from_now - 90
    return cl31_log(simulated(CL31, start=str(start), hours=0.025))


@pytest.fixture
def webhook():
    """It fails once, then takes what comes."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(503 if len(posts) == 1 else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/secret", posts
        server.shutdown()


@pytest.mark.slow
def test_silence_and_return_are_told_once(network, webhook):
    url, posts = webhook
    (network.inbox() / "old").write_bytes(ending(-7200))
    daemon = network.configure(webhook=url).start(env={"no_proxy": "*"})
    wait_until(lambda: len(posts) == 2)
    daemon.terminate()
    daemon.wait()
    network.start(env={"no_proxy": "*"})
    (network.inbox() / "new").write_bytes(ending(0))
    wait_until(lambda: len(posts) == 3)
    assert [(post["station"], post["state"]) for post in posts[1:]] == [("a", "stale"), ("a", "ok")]
    names = "station silent", "station back", "webhook failed"
    assert [len(network.events(name)) for name in names] == [1, 1, 1]
    assert "secret" not in (network.folder / "log").read_text()


def test_stamps_that_run_steadily_ahead_are_reported(network):
    network.configure("ab")
    for number in range(3):
        (network.inbox("a") / str(number)).write_bytes(ending(3300 + 90 * number))
        (network.inbox("b") / str(number)).write_bytes(ending(-90 * number))
    network.once()
    sql = "SELECT station FROM station_status WHERE problems::text LIKE '%ahead of their arrival%'"
    assert network.rows(sql) == [("a",)]
