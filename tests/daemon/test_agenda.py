from pathlib import Path

from ceilonet.daemon.agenda import Agenda


def turn(agenda):
    station = agenda.begin_turn(0)
    path = agenda.next_file(station)
    agenda.end_turn(station, more=False)
    return f"{station} {path}"


def test_live_data_go_first_and_backlogs_take_turns():
    agenda = Agenda()
    for station in "ab":
        agenda.add_found(station, [Path(name) for name in ("new", "older", "oldest")])
    assert [turn(agenda) for _ in range(3)] == ["a new", "b new", "a older"]
    agenda.add("c", Path("live"))
    agenda.add("a", Path("live"))
    assert [turn(agenda) for _ in range(5)] == [
        "c live",
        "a live",
        "b older",
        "a oldest",
        "b oldest",
    ]
    assert agenda.idle


def test_station_has_one_turn_at_a_time():
    agenda = Agenda()
    agenda.add("a", Path("x"))
    assert agenda.begin_turn(0) == "a"
    agenda.add("a", Path("y"))
    assert agenda.begin_turn(0) is None
    agenda.end_turn("a", more=False)
    assert agenda.begin_turn(0) == "a"
