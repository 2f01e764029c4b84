"""The station register as spreadsheets save it, and the assignment of a hub's files."""

import fnmatch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ceilonet.config import loading
from ceilonet.config.claims import Claims
from ceilonet.config.keys import StationConfig
from ceilonet.model.errors import ConfigError

ROWS = [
    ["Station", "Inbox", "FILES", "Latitude", "longitude", "Altitude", "Auto calibrate", "Region"],
    ["06610", "hub", "*_06610_*", "46.812", "6.944", "491", "TRUE", "Waadt"],
    ["Zürich", "hub", "*_06660_*", "47.250", "-8.5", "1040", "no", "=Nord <b>"],
]


def load(folder, data, extra=""):
    (folder / "s.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    (folder / "c.toml").write_text(f'stations_file = "s.csv"\n{extra}', encoding="utf-8")
    return loading.load(folder / "c.toml")


@pytest.mark.parametrize(
    ("separator", "comma", "encoding", "end"),
    [(",", False, "utf-8", "\n"), (";", True, "cp1252", "\r\n"), ("\t", True, "utf-16", "\r\n"),
     (",", True, "utf-8-sig", "\r"), ("|", False, "utf-8", "\n")],
)  # fmt: skip
def test_register_reads_as_spreadsheets_save_it(tmp_path, separator, comma, encoding, end):
    def line(cells):
        return separator.join(f'"{c.replace(".", ",")}"' if comma else c for c in cells)

    empty = separator * 7
    lines = [
        f"Our stations 2026{empty}",
        "",
        line(ROWS[0]),
        line(ROWS[1]),
        empty,
        line(ROWS[2]),
        "",
    ]
    first, second = load(tmp_path, end.join(lines).encode(encoding)).stations.items()
    assert (first[0], first[1].latitude, first[1].auto_calibrate) == ("06610", 46.812, True)
    name, keys = second
    assert (name, keys.latitude, keys.longitude, keys.altitude) == ("Zürich", 47.25, -8.5, 1040)
    assert (keys.inbox, keys.files, keys.auto_calibrate) == (tmp_path / "hub", ["*_06660_*"], False)
    assert keys.attributes == {"region": "=Nord <b>"}


def test_configuration_adds_to_a_registers_station(tmp_path):
    table = (
        "station;inbox;retrieval.lidar_ratio;timezone;model;name\na;in;42,5;europe/BERLIN;cl31;A\n"
    )
    extra = '[stations.a]\nattributes.licence = "CC BY"\n[[stations.a.periods]]\nto = 2020-01-01\n'
    keys = load(tmp_path, table, extra).stations["a"]
    assert (keys.retrieval, keys.timezone, keys.model) == (
        {"lidar_ratio": 42.5},
        "Europe/Berlin",
        "CL31",
    )
    assert (keys.attributes, len(keys.periods)) == ({"licence": "CC BY", "name": "A"}, 1)
    with pytest.raises(ConfigError, match=r"line 2: stations\.a\.model has another value"):
        load(tmp_path, table, '[stations.a]\nmodel = "CL51"')


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        *(
            (
                f"station,inbox,{heading}\na,in,1",
                f"'{heading}' is nearly a key; did you mean '{key}'",
            )
            for heading, key in (
                ("lattitude", "latitude"),
                ("Lon", "longitude"),
                ("Altitude [m]", "altitude"),
                ("time zone", "timezone"),
                ("lidar_ratio", "retrieval.lidar_ratio"),
            )
        ),
        ("station,inbox\na,in\n\na,other", "'a' is on line 2 and on line 4"),
        ("station,inbox,altitude\na,in,104,5", "line 2 has a cell without a heading"),
        ("station,inbox\n,in", "line 2 names no station"),
        ("station,inbox,altitude\na,in,high", "line 2: 'high' in the column altitude is not a"),
        ("station,inbox,latitude,longitude\na,in,95,0", "line 2: stations.a.latitude: should be"),
        ("station,inbox,Inbox\na,in,in", "two columns have the heading"),
        ("station,inbox\na,in\nb,in", "line 3: stations.b.inbox: it is also the inbox of 'a'"),
        ("name,inbox\na,in", "it needs the heading 'station'"),
    ],
)
def test_fault_in_the_register_names_the_file_and_the_cause(tmp_path, table, cause):
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, table)
    assert str(caught.value).startswith(str(tmp_path / "s.csv"))
    assert cause in str(caught.value)


@given(
    st.lists(st.text("ab1*?[]!", min_size=1, max_size=6), min_size=2, max_size=6),
    st.text("ab1[]!", min_size=1, max_size=6),
)
def test_index_of_patterns_finds_what_trying_each_would(patterns, name):
    stations = {str(n): StationConfig(inbox="in", files=text) for n, text in enumerate(patterns)}
    expected = [str(n) for n, text in enumerate(patterns) if fnmatch.fnmatchcase(name, text)]
    assert Claims(stations).candidates(f"2024/{name}") == expected
