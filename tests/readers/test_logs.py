"""Untidy logs give the same profiles as clean ones, and damage costs only what it hits."""

import gzip
import re
from collections import Counter
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import ceilonet
from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import RECORD, merge
from ceilonet.readers import packing
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import decode, read_new
from ceilonet.simulation import CL31, cl31_log
from tests.support import simulated

SMALL = replace(CL31, gates=41)
SIM = simulated(SMALL, "stratus", "2024-06-15T23:58:00", hours=0.05)
CLEAN = cl31_log(SIM)
TIMES = SIM.time.astype(datetime).tolist()
TELEGRAMS = re.findall(rb"\x01.*?\x04\r\n", CLEAN, re.DOTALL)


def stamped(form, times=TIMES, telegrams=TELEGRAMS):
    return b"".join(t.strftime(form).encode() + m for t, m in zip(times, telegrams, strict=True))


def content(blocks):
    """Map each time stamp to its profile's signal and record, in a form that compares NaN."""
    profiles = {}
    for block in blocks:
        records = zip(*(block.records[name].tolist() for name in RECORD.names), strict=True)
        for signal, record in zip(block.signal, records, strict=True):
            profiles[record[0]] = signal.tobytes(), repr(record[1:])
    return profiles


def save(path, data):
    """Replace a file. Truncating it in place would make ext4 flush it, which is far slower."""
    path.unlink(missing_ok=True)
    path.write_bytes(data)


def every_line(time, telegram):
    lines = re.sub(rb"[\x01-\x04]", b"", telegram).splitlines()
    return b"".join(f"{time:%Y-%m-%dT%H:%M:%S}.129839 ".encode() + line + b"\n" for line in lines)


def spelled(data, words):
    return re.sub(rb"[\x01-\x04]", lambda control: words[control[0][0] - 1], data)


PAIRS = list(zip(TIMES, TELEGRAMS, strict=True))
WHOLE = content(decode(CLEAN).blocks)
DIALECTS = {
    "lone CR": stamped("\r-%Y-%m-%d %H:%M:%S\r\n"),
    "no dash": stamped("%Y-%m-%d %H:%M:%S\n"),
    "after SOH": b"".join(b"\x01\n" + f"-{t}\n ".encode() + m[1:] for t, m in PAIRS),
    "same line": stamped("%Y-%m-%d %H:%M:%S,"),
    "after the checksum": stamped("%Y-%m-%dT%H:%M:%S.455060,").replace(b"\x04\r\n", b""),
    "per cent signs": stamped("%%%%%% %Y/%m/%d %H:%M:%S %%%%%%\n"),
    "day first": stamped("New record %d.%m.%Y %H:%M:%S\r\n"),
    "every line": b"".join(every_line(*pair) for pair in PAIRS),
    "unix": b"".join(
        b"%d.25\n" % t + m for t, m in zip(SIM.time.astype(int), TELEGRAMS, strict=True)
    ),
    "own zone": stamped("%Y-%m-%dT%H:%M:%S+02:00,", [t + timedelta(hours=2) for t in TIMES]),
    "LF": CLEAN.replace(b"\r\n", b"\n"),
    "CR": CLEAN.replace(b"\r\n", b"\r"),
    "CR CR LF": CLEAN.replace(b"\r\n", b"\r\r\n"),
    "BOM": b"\xef\xbb\xbf" + CLEAN,
    "UTF-16": CLEAN.decode().encode("utf-16"),
    "UTF-32": CLEAN.decode().encode("utf-32"),
    "NUL bytes first": bytes(4096) + CLEAN,
    "noise that looks like UTF-16": b"\xff\xfe\x81\x00\r\n" + CLEAN,
    "UTF-16 without BOM": CLEAN.decode().encode("utf-16-be"),
    "controls dropped": spelled(CLEAN, [b""] * 4),
    "controls spelled": spelled(CLEAN, [b"^A", b"^B", b"^C", b"^D"]),
    "controls replaced": spelled(CLEAN, ["\ufffd".encode()] * 4),
    "trimmed": re.sub(rb"(?m)^ +", b"", CLEAN),
    "chatter": stamped('{"id":1,\n-File created: 15/06/2024 00:00:00\n-%Y-%m-%d %H:%M:%S\n'),
    "unsorted and repeated": stamped("-%Y-%m-%d %H:%M:%S\n", TIMES[::-1], TELEGRAMS[::-1]) + CLEAN,
    "gzip": gzip.compress(CLEAN),
}


def crc(data):
    """CRC-16/GENIBUS, bit by bit."""
    value = 0xFFFF
    for byte in data:
        value ^= byte << 8
        for _ in range(8):
            value = (value << 1 ^ 0x1021 if value & 0x8000 else value << 1) & 0xFFFF
    return value ^ 0xFFFF


def telegram(identifier, *lines, stamp="2024-01-02 03:04:05"):
    body = (f"{identifier}\x02\r\n" + "".join(f"{line}\r\n" for line in lines) + "\x03").encode()
    return f"-{stamp}\r\n\x01".encode() + body + b"%04x\x04\r\n" % crc(body)


def cl(status, scale=100, **options):
    parameters = f"{scale:05} 10 0003 098 -05 097 12 0016 L0016HN15 010"
    return telegram("CL020111", status, parameters, "00001fffff80000", **options)


def only(data):
    (block,) = decode(data).blocks
    return block


def test_clean_log_holds_the_simulated_counts():
    block = only(CLEAN)
    assert crc(b"123456789") == 0xD64E
    np.testing.assert_array_equal(block.time, SIM.time)
    np.testing.assert_allclose(block.signal, SIM.signal, atol=0.5)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_dialect_reads_like_the_clean_log(dialect):
    reading = decode(DIALECTS[dialect])
    assert content(reading.blocks) == WHOLE
    assert not reading.rejected


def test_time_from_the_file_name():
    assert only_time(decode(TELEGRAMS[0], "20150819125532.log")) == "2015-08-19T12:55:32"
    assert (
        only_time(decode(b"= 23:20:12\n" + TELEGRAMS[0], "x.161113.dat")) == "2016-11-13T23:20:12"
    )


def only_time(reading):
    (time,) = content(reading.blocks)
    return time.isoformat()


@pytest.mark.parametrize("checksum", [True, False])
def test_stamps_after_the_records(checksum):
    log = b"".join((m if checksum else m[:-7]) + f"{t}\r\n".encode() for t, m in PAIRS)
    assert content(decode(log, options=ReadOptions(stamp_position="after")).blocks) == WHOLE


def test_local_time_through_the_repeated_hour():
    local = ["02:30:00", "02:59:30", "02:00:00", "02:30:00", "03:00:00"]
    log = b"".join(cl("00 ///// ///// ///// 000000000080", stamp=f"2024-10-27 {t}") for t in local)
    (block,) = decode(log, options=ReadOptions("Europe/Berlin")).blocks
    assert [str(t)[11:16] for t in block.time] == ["00:30", "00:59", "01:00", "01:30", "02:00"]


def test_values_of_a_hand_made_telegram():
    block = only(cl("2A 01000 02000 ///// 020080000000"))
    record = block.records[0]
    assert block.signal.tolist() == [[1, -1, -524288]]
    assert block.setup.ranges == (5, 15, 25)
    assert record["cloud_layers_firmware"][:2] == pytest.approx([304.8, 609.6])  # feet
    assert (record["alarms"], record["warnings"]) == ("light_path_blocked", "window_dirty")
    assert (record["tilt"], record["window_transmission"], record["laser_energy"]) == (12, 97, 98)
    assert record["laser_temperature"] == pytest.approx(268.15)


def test_obscured_sky_has_a_visibility_and_no_base():
    record = only(cl("40 00060 00150 ///// 000000000080")).records[0]
    assert record["vertical_visibility_firmware"] == 60
    assert np.isnan(record["cloud_layers_firmware"]).all()


def test_unusual_scale_is_an_alarm():
    assert only(cl("00 ///// ///// ///// 000000000080", 90)).records["alarms"] == "unusual_scale"


def test_cs135_with_its_mixing_layers():
    status = "40 097 00100 00200 00300 00400 800400000000"
    sky = "  8 0037  0 ////  0 ////  0 ////  0 ////"
    rest = ("00100 05 0002 100 +39 06 0028 0020 30 000", "01076 00003 ///// 00000 ///// 00000")
    block = only(telegram("CS0008006", status, sky, *rest, "0000affffe"))
    assert block.signal.tolist() == [[10, -2]]
    assert block.records["cloud_layers_firmware"][0, :4].tolist() == [100, 200, 300, 400]
    assert block.records["mlh_firmware"][0, 0] == 1076
    assert block.records["warnings"] == "window_dirty"


def test_ct25k_has_its_own_unit_flag_and_scale():
    rows = "".join(f"{first:03}" + "0002FFFE" * 8 + "\n" for first in range(0, 256, 16))
    head = "-2024-01-02 03:04:05\n\x01CT02023\x02\n10 01220 ///// ///// 00000100\n"
    log = f"{head}100 N  99 +22  85  200 -15    6 LF7HN1 172\n{rows}\x03\n".encode()
    block = only(log)
    assert (block.signal[0, :2] / block.setup.nominal_constant).tolist() == pytest.approx(
        [2e-7, -2e-7]
    )
    assert (block.records["cloud_layers_firmware"][0, 0], block.records["tilt"][0]) == (1220, 15)
    assert decode(log.replace(b"\n032", b"\n03")).rejected == {"malformed profile line": 1}


def test_ld40_gives_cloud_bases_and_no_clear_sky(tmp_path):
    line = "X1TA 8 015 02.01.24 03:04 01000 NODET NODET 0100 NODT NODT 02000 02500 +000 m  00"
    path = tmp_path / "ld40"
    path.write_bytes(f"New record 02.01.2024 03:04:05\r\n\x02{line} 00000000 AC\r\n\x04{{".encode())
    products = ceilonet.process(ceilonet.read(path))
    assert products["cbh_firmware"].values == [1000]
    assert products["cbh_flags"].values & 1024


def test_each_loss_is_counted_with_its_reason():
    stamps = ["2024-02-30 00:00:00", "1970-01-01 00:00:10", "2199-01-01 00:00:00"]
    log = b"".join(f"-{stamp}\n".encode() + TELEGRAMS[0] for stamp in stamps)
    log += b"-2024-01-01 00:00:00\n" + TELEGRAMS[1][:150] + TELEGRAMS[2]  # must not inherit it
    log += b"-2024-01-01 00:01:00\n" + TELEGRAMS[3].replace(b"L0016", b"L0017") + CLEAN
    reading = decode(log)
    assert content(reading.blocks) == WHOLE
    assert reading.rejected == {
        "impossible time stamp": 2,
        "time stamp in the future": 1,
        "record cut short": 1,
        "no time stamp": 1,
        "wrong checksum": 1,
    }


def test_rivals_for_a_stamp_resolve_alike_in_either_order():
    one, other = (b"-2024-01-01 00:00:00\n" + message for message in TELEGRAMS[:2])
    assert content(decode(one + other).blocks) == content(decode(other + one).blocks)
    assert decode(one + other).repeated == 1


def test_change_of_gates_loses_nothing(tmp_path):
    coarse = simulated(replace(CL31, gates=30, gate_m=20), "stratus", "2024-06-16T00:01:00", 0.05)
    (tmp_path / "log").write_bytes(CLEAN + cl31_log(coarse))
    data = ceilonet.read(tmp_path / "log")
    assert data.sizes["time"] == 12
    assert np.isfinite(data["signal"]).sum("range").values.tolist() == [41] * 6 + [30] * 6
    assert ceilonet.process(data).sizes["profile_time"] == 12


def test_header_only_log_is_empty_and_other_text_is_refused():
    assert not decode(b"-Ceilometer Logfile \r\n-File created: 23/12/2024 00:00:00\r\n").rejected
    with pytest.raises(ReadError, match="neither NetCDF nor"):
        decode(b"station,height\n")


@given(st.sampled_from(sorted(DIALECTS)), st.lists(st.floats(0, 1), max_size=6))
def test_pieces_end_in_the_same_profiles(tmp_path, dialect, shares):
    data, path = DIALECTS[dialect], tmp_path / "log"
    blocks, mark, settled = [], None, Counter()
    for share in [*sorted(shares), 1]:
        save(path, data[: round(share * len(data))])
        try:
            reading, continued, mark = read_new(path, ReadOptions(), mark)
        except ReadError:  # too little to recognise
            continue
        blocks += reading.blocks
        settled = (settled if continued else Counter()) + reading.rejected - reading.tail_rejected
    assert content(merge(blocks)) == WHOLE
    assert not settled


@pytest.mark.parametrize("dialect", ["lone CR", "every line", "unix", "controls dropped"])
def test_cut_at_every_byte(tmp_path, dialect):
    data, path = DIALECTS[dialect], tmp_path / "log"
    (complete := tmp_path / "complete").write_bytes(data)
    for cut in range(len(data) // 3, len(data) // 2 + 20):
        save(path, data[:cut])
        head, _, mark = read_new(path, ReadOptions(), None)
        tail, continued, _ = read_new(complete, ReadOptions(), mark)
        assert continued
        assert head.profiles + tail.profiles == len(WHOLE)
        assert content(head.blocks + tail.blocks) == WHOLE


@given(st.integers(0, len(CLEAN) - 1), st.integers(0, 40), st.binary(max_size=40))
def test_damage_never_gives_a_wrong_profile(at, lost, junk):
    damaged = CLEAN[:at] + junk + CLEAN[at + lost :]
    assume(not packing.format_of(damaged))  # A damaged archive is refused with an error.
    found = content(decode(damaged).blocks)
    assert {signal for signal, _ in found.values()} <= {signal for signal, _ in WHOLE.values()}
    assert len(found) >= len(WHOLE) - 2


def test_growing_log_is_read_on_and_rotation_is_noticed(tmp_path):
    path, half = tmp_path / "log", CLEAN.index(f"-{TIMES[3]}".encode())
    path.write_bytes(CLEAN[:half])
    _, _, mark = read_new(path, ReadOptions(), None)
    path.write_bytes(CLEAN)
    reading, continued, _ = read_new(path, ReadOptions(), mark)
    assert (continued, reading.profiles) == (True, 3)
    for rotated, profiles in ((CLEAN[half:] * 2, 3), (CLEAN[: half // 2], 1)):
        path.write_bytes(rotated)
        reading, continued, _ = read_new(path, ReadOptions(), mark)
        assert (continued, reading.profiles) == (False, profiles)


def test_change_of_any_byte_makes_the_log_be_read_again(tmp_path):
    path, data = tmp_path / "log", cl31_log(simulated(CL31, hours=0.25))
    path.write_bytes(data)
    _, _, mark = read_new(path, ReadOptions(), None)
    assert read_new(path, ReadOptions(), mark)[1]
    for position in np.linspace(0, mark.offset - 1, 40).astype(int):
        save(path, data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :])
        assert not read_new(path, ReadOptions(), mark)[1], position
