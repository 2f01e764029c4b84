"""Reader of overlap functions: Lufft's TUB*.cfg files, or columns of range in m and overlap."""

import re
from pathlib import Path

from ceilonet.model.errors import ConfigError
from ceilonet.text.decoding import read_text, to_number

_LUFFT_GATES = {1024: 14.985, 4096: 4.995}  # Gate length in m, by a Lufft file's number of gates.
_MAX_OVERLAP = 5  # A larger value cannot be an overlap, and may be a percentage. Hand-set.
_START = re.compile(r"^start at index:\s*(\d+)", re.IGNORECASE | re.MULTILINE)
_NOT_CSV = re.compile(r";|\d\s+\d")


def _lufft(path: Path, text: str, words: list[str]) -> list[tuple[float, float]]:
    if len(words) not in _LUFFT_GATES:
        raise ConfigError(f"{path}: line 2 has {len(words)} values, not 1024 or 4096")
    gate = _LUFFT_GATES[len(words)]
    # Lufft's 5 m overlap files state how many of their first values precede the laser pulse.
    start = _START.search(text) if len(words) > min(_LUFFT_GATES) else None
    values = [to_number(word) for word in words[int(start[1]) if start else 0 :]]
    return [((index + 1) * gate, value) for index, value in enumerate(values)]


def read_overlap(path: Path) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the ranges in m, and the dimensionless overlap at each range."""
    text = read_text(path)
    lines = [line.strip() for line in text.splitlines() if line.strip(' \t;,"')]
    try:
        if len(lines) > 1 and lines[0].lower() == "ovl":
            points = _lufft(path, text, lines[1].split())
        else:
            numeric = [line.replace('"', "") for line in lines if re.match(r'"?[\d.]', line)]
            cells = [re.split(r"\s*[;\s]\s*" if _NOT_CSV.search(n) else ",", n) for n in numeric]
            points = [(to_number(row[0]), to_number(row[1])) for row in cells]
    except (ValueError, IndexError):
        points = []
    ranges, overlap = [point[0] for point in points], [point[1] for point in points]
    plausible = all(0 <= value < _MAX_OVERLAP for value in overlap)
    if len(points) < 2 or ranges != sorted(set(ranges)) or not plausible:
        raise ConfigError(
            f"{path}: expected a Lufft overlap file, or two columns: rising range in m, and "
            "overlap from 0 to about 1"
        )
    return tuple(ranges), tuple(overlap)
