"""Overlap functions: Lufft's TUB*.cfg files, or two columns of range in m and overlap."""

import re
from pathlib import Path

from ceilonet.model.errors import ConfigError
from ceilonet.text.decoding import read_text, to_number

#: Gate length in m of a Lufft file, by its number of values.
_LUFFT_GATES = {1024: 14.985, 4096: 4.995}
_START = re.compile(r"^start at index:\s*(\d+)", re.IGNORECASE | re.MULTILINE)


def _lufft(path: Path, text: str, words: list[str]) -> list[tuple[float, float]]:
    if len(words) not in _LUFFT_GATES:
        raise ConfigError(f"{path}: line 2 has {len(words)} values, not 1024 or 4096")
    gate = _LUFFT_GATES[len(words)]
    # The fine files begin before the laser fires, and say by how many samples.
    start = _START.search(text) if len(words) > min(_LUFFT_GATES) else None
    values = [to_number(word) for word in words[int(start[1]) if start else 0 :]]
    return [((index + 1) * gate, value) for index, value in enumerate(values)]


def read_overlap(path: Path) -> tuple[tuple[float, ...], tuple[float, ...]]:
    text = read_text(path)
    lines = [line.strip() for line in text.splitlines() if line.strip(' \t;,"')]
    try:
        if len(lines) > 1 and lines[0].lower() == "ovl":
            points = _lufft(path, text, lines[1].split())
        else:
            numeric = [line.replace('"', "") for line in lines if re.match(r'"?[\d.]', line)]
            cells = [
                re.split(r"\s*[;\s]\s*" if re.search(r";|\d\s+\d", n) else ",", n) for n in numeric
            ]
            points = [(to_number(row[0]), to_number(row[1])) for row in cells]
    except (ValueError, IndexError):
        points = []
    ranges = [point[0] for point in points]
    if len(points) < 2 or ranges != sorted(set(ranges)) or not all(0 <= p[1] < 5 for p in points):
        raise ConfigError(
            f"{path}: expected a Lufft overlap file, or two columns: rising range in m, and "
            "overlap from 0 to about 1"
        )
    return tuple(ranges), tuple(point[1] for point in points)
