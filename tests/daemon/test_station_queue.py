from pathlib import Path

from ceilonet.daemon.station_queue import StationQueue, Urgency


def serve(waiting):
    station = waiting.acquire(0)
    path = waiting.next_file(station)
    waiting.release(station, more=False)
    return f"{station} {path}"


def test_live_data_go_first_and_backlogs_take_turns():
    waiting = StationQueue()
    for station in "ab":
        waiting.add_scanned(station, [Path(name) for name in ("new", "older", "oldest")])
    assert [serve(waiting) for _ in range(3)] == ["a new", "b new", "a older"]
    waiting.add("c", Path("live"))
    waiting.add("a", Path("live"))
    assert [serve(waiting) for _ in range(5)] == [
        "c live",
        "a live",
        "b older",
        "a oldest",
        "b oldest",
    ]
    assert waiting.idle


def test_station_is_served_once_at_a_time():
    waiting = StationQueue()
    waiting.add("a", Path("x"))
    assert waiting.acquire(0) == "a"
    waiting.add("a", Path("y"))
    assert waiting.acquire(0) is None
    waiting.release("a", more=False)
    assert waiting.acquire(0) == "a"


def test_live_work_goes_after_files_and_before_every_backlog():
    waiting = StationQueue()
    for station in "abc":
        waiting.wake(station)
    waiting.add("d", Path("live"))
    for station in "cd":
        waiting.wake(station, Urgency.LIVE_WORK)
        waiting.wake(station)
    assert [serve(waiting)[0] for _ in range(4)] == list("dcab")
    assert waiting.idle
