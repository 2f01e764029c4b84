"""Loggers' stamps, and what a log leaves open: the date, the hour, the instrument."""

import json
import os
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import ceilonet
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import decode, read_new
from ceilonet.simulation import cl31_log
from tests.readers.test_logs import SMALL, TELEGRAMS, TIMES, WHOLE, content, stamped, telegram
from tests.support import ceilonet as command
from tests.support import simulated

BERLIN = ZoneInfo("Europe/Berlin")


def stamps_of(reading):
    return sorted(content(reading.blocks))


@pytest.mark.parametrize(
    "form",
    [
        "%H:%M:%S %m/%d/%Y\r\n",
        "%H:%M:%S %d.%m.%Y\r\n",
        "%H:%M:%S %Y-%m-%d\n",
        "%-m/%-d/%Y %-I:%M:%S %p,",
        "%d/%m/%Y %H:%M:%S\n",
        "%m-%d-%Y,%H:%M:%S,",
        '"%Y-%m-%d %H:%M:%S",1207,"',
        "[%Y-%m-%d %H:%M:%S.120 UTC] ",
        "%d.%m.%Y %H:%M:%S,120\r\n",
        "%H:%M:%S,%d.%m.%Y,",
        "%a %b %d %H:%M:%S %Y\n",
        "%d-%b-%Y %H:%M:%S\n",
        "%B %d, %Y %H:%M:%S\n",
        "%Y%m%d%H%M%S\n",
        "%Y%m%dT%H%M%SZ ",
        "%Y%m%d %H:%M:%S\n",
        "= %H:%M:%S\n",
        "%H:%M:%S\n",
    ],
)
def test_common_stamp_is_read(form):
    assert content(decode(stamped(form), "log_20240615.txt").blocks) == WHOLE
    following = b"".join(
        m + t.strftime(form + "\n").encode() for t, m in zip(TIMES, TELEGRAMS, strict=True)
    )
    after = decode(following, "log_20240615.txt", ReadOptions(stamp_position="after"))
    assert content(after.blocks) == WHOLE


@pytest.mark.parametrize("form", ["%y.%j|%H%M%S", "Tag %d/%m/%y um %H.%M.%S Uhr", "%y%m%d%H%M%S"])
def test_any_other_stamp_is_read_with_its_format(form):
    log = stamped(f"{form}\n")
    assert content(decode(log, options=ReadOptions(stamp_format=form)).blocks) == WHOLE
    assert not (unaided := decode(log)).blocks
    assert "stamp_format" in unaided.notes[0]


@pytest.mark.parametrize("form", ["%Q", "%Y-%m-%d", "%m %H:%M", "%H:%M %H", "%"])
def test_format_that_gives_no_time_is_refused(form):
    with pytest.raises(ceilonet.ConfigError, match="stamp_format"):
        ceilonet.read("any", stamp_format=form)


def test_day_and_month_are_told_apart_by_what_else_is_known_or_refused(tmp_path):
    times = [datetime(2024, 5, 6, 12, minute) for minute in range(6)]  # noqa: DTZ001
    for form in ("%m/%d/%Y %H:%M:%S\n", "%d/%m/%Y %H:%M:%S\n"):
        (path := tmp_path / "log").write_bytes(log := stamped(form, times))
        with pytest.raises(ceilonet.ReadError, match="day/month or month/day: set stamp_format"):
            ceilonet.read(path)
        assert stamps_of(decode(log, "2024-05-06.log")) == times
        os.utime(path, (times[-1].replace(tzinfo=UTC).timestamp(),) * 2)
        assert ceilonet.read(path)["time"].values.astype("M8[s]").tolist() == times


def test_month_that_has_lost_a_digit_to_the_last_file_is_no_january():
    times = [time.replace(month=11) for time in TIMES]
    assert stamps_of(decode(stamped("%-m/%d/%Y %H:%M:%S\n", times)[1:])) == times[1:]


def test_ten_digits_that_could_be_a_date_are_not_taken_for_unix_seconds():
    times = [datetime(2016, 11, 13, 23, minute) for minute in range(6)]  # noqa: DTZ001
    reading = decode(stamped("%y%m%d%H%M\n", times))
    assert not reading.blocks
    assert "ambiguous" in next(iter(reading.rejected))


def test_bare_clock_runs_past_midnight_when_the_log_is_read_on(tmp_path):
    log, path = stamped("= %H:%M:%S\n"), tmp_path / "x.240615.dat"
    path.write_bytes(log[: len(log) // 3])
    first, _, bookmark = read_new(path, ReadOptions(), None)
    path.write_bytes(log)
    rest, continued, _ = read_new(path, ReadOptions(), bookmark)
    assert continued
    assert content(first.blocks + rest.blocks) == WHOLE


def test_days_file_may_begin_with_the_last_record_of_the_day_before():
    times = [TIMES[0] + timedelta(hours=hours) for hours in (0, 1, 6, 12, 18, 24)]
    assert stamps_of(decode(stamped("= %H:%M:%S\n", times), "x.240616.dat")) == times


@pytest.mark.parametrize("checksum", [True, False])
def test_stamps_that_follow_their_records_are_pointed_out(checksum):
    pairs = zip(TIMES, TELEGRAMS, strict=True)
    log = b"".join((m if checksum else m[:-7]) + f"{t}\r\n".encode() for t, m in pairs)
    assert 'set stamp_position = "after"' in decode(log).notes[0]
    assert not decode(stamped("-%Y-%m-%d %H:%M:%S\n")[40:]).notes


@cache
def end_of_summer_time():
    sim = simulated(SMALL, start="2024-10-26T22:59:30", hours=4)
    return sim, re.findall(rb"\x01.*?\x04\r\n", cl31_log(sim), re.S)


def local_logs(minutes):
    """Four hours about the end of summer time, in files of so many minutes."""
    sim, telegrams = end_of_summer_time()
    local = [t.replace(tzinfo=UTC).astimezone(BERLIN) for t in sim.time.tolist()]
    parts = (slice(start, start + 2 * minutes) for start in range(0, 480, 2 * minutes))
    return sim, [stamped("-%Y-%m-%d %H:%M:%S\n", local[p], telegrams[p]) for p in parts]


@pytest.mark.parametrize("minutes", [60, 5, 35])
def test_hour_that_comes_twice_is_kept_in_short_logs(tmp_path, minutes):
    sim, logs = local_logs(minutes)
    for number, log in enumerate(logs):
        (tmp_path / f"part{number}.dat").write_bytes(log)
    each = (ceilonet.read(path, timezone="Europe/Berlin") for path in tmp_path.iterdir())
    whole = ceilonet.process(each)
    np.testing.assert_array_equal(whole["profile_time"], sim.time)


def test_lone_log_of_that_hour_goes_by_when_it_was_written_or_is_refused(tmp_path):
    sim, logs = local_logs(60)
    for hour in (1, 2):
        (path := tmp_path / "log").write_bytes(logs[hour])
        with pytest.raises(ceilonet.ReadError, match="hour that comes twice"):
            ceilonet.read(path, timezone="Europe/Berlin")
        own = sim.time[120 * hour :][:120]
        os.utime(path, (int(own[-1].astype(int)) + 20,) * 2)
        np.testing.assert_array_equal(ceilonet.read(path, timezone="Europe/Berlin")["time"], own)


def of_units(units):
    lines = ("00 ///// ///// ///// 000000000080", "00100 10 0002 098 -05 097 00 0016 L0016HN15 010")
    return b"".join(
        telegram(
            f"CL{unit}20111", *lines, f"0000{unit}00000", stamp=f"2024-01-02 03:04:{second:02}"
        )
        for second, unit in enumerate(units)
    )


def test_two_units_on_one_line_are_never_mixed(tmp_path):
    (path := tmp_path / "line.dat").write_bytes(of_units("121212"))
    with pytest.raises(ceilonet.ReadError, match=r"units '1', '2'.*unit_id"):
        ceilonet.read(path)
    for unit in (1, 2):
        assert ceilonet.read(path, unit_id=unit)["signal"].values[:, 0].tolist() == [unit] * 3
    with pytest.raises(ceilonet.ReadError, match="of unit '1', not '7'"):
        ceilonet.read(path, unit_id="7")
    (found,) = json.loads(command("inspect", path, "--json").stdout)
    assert [(one["unit_id"], one["profiles"]) for one in found["setups"]] == [("1", 3), ("2", 3)]
    assert decode(of_units("111222")).profiles == 6  # one that was given another id


def test_second_unit_is_noticed_in_a_growing_log(tmp_path):
    path, bookmark = tmp_path / "log", None
    for units in ("1", "12", "121"):
        path.write_bytes(of_units(units))
        bookmark = read_new(path, ReadOptions(), bookmark)[2]
    path.write_bytes(of_units("1212"))
    with pytest.raises(ceilonet.ReadError, match="unit_id"):
        read_new(path, ReadOptions(), bookmark)


def test_bl_view_history_loses_only_its_unfinished_line():
    sim = simulated(replace(SMALL, gates=770), "stratus", hours=0.05)
    counts = np.rint(sim.signal * 10).astype(int)
    lines = ["History file", "CREATEDATE, CEILOMETER, PERIOD, BS_PROFILE"]
    for time, row in zip(sim.time.tolist(), counts.tolist(), strict=True):
        lines.append(f"{time}, CEILOMETER_1, 16, {''.join(f'{v & 0xFFFFF:05x}' for v in row)}")
    reading = decode("\r\n".join(lines).encode()[:-500])
    assert reading.rejected == {"record cut short": 1}
    np.testing.assert_array_equal(reading.blocks[0].time, sim.time[:-1])
    np.testing.assert_allclose(reading.blocks[0].signal, sim.signal[:-1], atol=0.06)
