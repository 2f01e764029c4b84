"""The assignment of an inbox's files to its stations, by the patterns in their key `files`."""

import fnmatch
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import cache

from ceilonet.config.keys import StationConfig
from ceilonet.text.decoding import normalise_name, safe_file_name

_WILDCARD = re.compile(r"[*?]|\[[!^]?.[^]]*\]")
_OWN_LOG = re.compile(r"ceilonet_(.+)_\d{4}-\d\d-\d\d\.log")


def log_name(station: str, day: str) -> str:
    """Return the name of the log in which the daemon writes a day of a station's `source`."""
    return f"ceilonet_{safe_file_name(station)}_{day}.log"


@cache
def _matcher(pattern: str) -> Callable[[str], object]:
    return re.compile(fnmatch.translate(normalise_name(pattern))).match


def matches(pattern: str, path: str) -> bool:
    """Return whether a pattern fits a file's name or, if it has a slash, its path in the inbox."""
    return bool(_matcher(pattern)(path if "/" in pattern else path.rpartition("/")[2]))


class Claims:
    """The patterns of an inbox's stations, indexed so that a file is compared with only a few."""

    def __init__(self, stations: Mapping[str, StationConfig]) -> None:
        self._stations, shared = stations, len(stations) > 1
        self._logs = {safe_file_name(name): name for name, keys in stations.items() if keys.source}
        patterns = [
            (pattern, name, _WILDCARD.split(normalise_name(pattern)))
            for name, keys in stations.items()
            for pattern in keys.files or ["*"] * (not (shared and keys.source))
        ]
        counts = Counter(text for *_, texts in patterns for text in set(texts))
        #: The patterns by their rarest fixed text, which any matching path must contain.
        self._index: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for pattern, name, texts in patterns:
            rarest = min(texts, key=lambda text: (not text, counts[text], -len(text)))
            self._index[rarest].append((pattern, name))
        self._lengths = sorted(set(map(len, self._index)))

    def candidates(self, path: str) -> list[str]:
        """Return the stations that claim a path, which is given relative to the inbox."""
        path = normalise_name(path)
        if (log := _OWN_LOG.fullmatch(path)) and log[1] in self._logs:
            return [self._logs[log[1]]]
        texts = {path[at : at + n] for n in self._lengths for at in range(len(path) - n + 1)}
        found = (entry for text in texts & self._index.keys() for entry in self._index[text])
        return sorted({name for pattern, name in found if matches(pattern, path)})

    def assign(self, path: str) -> tuple[list[str], str | None]:
        """Return the stations that read a file, or else why none does.

        Several stations read one file only if each takes the telegrams of its own `unit_id`.
        """
        if not (names := self.candidates(path)):
            return [], "it matches no station"
        units = {self._stations[name].unit_id for name in names} - {None}
        if len(names) > 1 and len(units) < len(names):
            return [], f"it matches several stations: {', '.join(names[:5])}"
        return names, None
