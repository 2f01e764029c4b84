"""A log in pieces, loose or in an archive, gives the records of the whole log."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ceilonet.model.errors import ReadError
from ceilonet.model.profiles import merge
from ceilonet.readers import base, rotation
from ceilonet.readers.base import ReadOptions
from ceilonet.readers.files import decode, read_piece
from tests.readers.test_logs import CLEAN, DIALECTS, TELEGRAMS, TIMES, WHOLE, content, save, stamped

LOGS = {name: DIALECTS[name] for name in ("lone CR", "every line", "unix", "after SOH", "own zone")}
LOGS["US"] = stamped("%H:%M:%S %m/%d/%Y\r\n")


def cut(data, places):
    return [data[a:b] for a, b in pairwise([0, *sorted(places), len(data)])]


def mended(folder, pieces):
    readings = {}
    for name, piece in pieces.items():
        save(folder / name, piece)
        readings[name] = read_piece(folder / name, ReadOptions())
    rotation.join_cut_records(readings, ReadOptions())
    return readings.values()


def records(readings):
    return content(merge(block for one in readings for block in one.blocks))


@given(st.sampled_from(sorted(LOGS)), st.lists(st.floats(0, 1), max_size=14))
def test_pieces_give_the_whole_log_and_no_rejection(tmp_path, dialect, shares):
    pieces = cut(LOGS[dialect], [round(share * len(LOGS[dialect])) for share in shares])
    readings = mended(tmp_path, {f"{n}.dat": piece for n, piece in enumerate(pieces)})
    assert records(readings) == WHOLE
    assert not any(one.rejected for one in readings)


@pytest.mark.parametrize("dialect", ["lone CR", "every line"])
def test_cut_at_every_byte_whatever_the_names(tmp_path, dialect):
    data = LOGS[dialect]
    for place in range(len(data) // 3, len(data) // 2 + 40):
        assert records(mended(tmp_path, dict(zip("ba", cut(data, [place]), strict=True)))) == WHOLE


def test_stamp_never_meets_the_telegram_of_another_record(tmp_path):
    places = [CLEAN.index(TELEGRAMS[n]) for n in (2, 3)]
    first, _, last = cut(CLEAN, places)
    found = records(mended(tmp_path, {"1": first, "3": last}))
    assert found == {time: WHOLE[time] for time in (*TIMES[:2], *TIMES[4:])}


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(members):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize("outer", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("archive", [zipped, tarred])
def test_archive_is_read_in_memory(tmp_path, monkeypatch, archive, outer):
    monkeypatch.chdir(tmp_path)
    first, second = cut(CLEAN, [1000])
    members = {"../2.dat.gz": gzip.compress(second), "1.dat": first, "x/._1.dat": b"\0"}
    reading = decode(outer(archive(members)))
    assert (content(reading.blocks), reading.rejected) == (WHOLE, {})
    assert not [*tmp_path.iterdir(), *tmp_path.parent.glob("2.dat*")]


def test_bad_member_or_a_cut_archive_costs_only_itself():
    reading = decode(zipped({"a.dat": CLEAN, "b.nc": b"CDF\x01", "README": b"Hello"}))
    assert (reading.profiles, reading.rejected.total()) == (6, 2)
    reading = decode(tarred({"a.dat": CLEAN, "b.dat": CLEAN})[:4000])
    assert reading.profiles == 6
    assert reading.rejected


@pytest.mark.parametrize(
    "packed",
    [
        bz2.compress(bytes(2 * 10**6)),
        lzma.compress(bytes(2 * 10**6)),
        zipped({str(n): bytes(4 * 10**5) for n in range(3)}),
        gzip.compress(tarred({str(n): gzip.compress(bytes(4 * 10**5)) for n in range(3)})),
    ],
    ids=["bzip2", "xz", "zip", "nested"],
)
def test_unpacked_size_is_limited_in_all(monkeypatch, packed):
    monkeypatch.setattr(base, "MAX_BYTES", 10**6)
    with pytest.raises(ReadError, match="unpacked, it exceeds the limit of 1,000,000"):
        decode(packed)


@given(st.sampled_from([zipped, tarred]), st.floats(0, 1), st.binary(min_size=1, max_size=20))
def test_damaged_archive_is_an_error_or_gives_right_records(archive, share, junk):
    data = bytearray(
        archive({"a.dat.xz": lzma.compress(CLEAN), "b.bz2": bz2.compress(CLEAN)})[:4096]
    )
    at = int(share * len(data))
    data[at : at + len(junk)] = junk
    try:
        found = content(decode(bytes(data)).blocks)
    except ReadError:
        return
    assert found.items() <= WHOLE.items()
