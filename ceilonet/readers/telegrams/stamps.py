"""Where the time stamps stand that loggers put beside telegrams, and how they are written."""

import re
from functools import cache

#: A stamp's parts by name, as its pattern's groups.
Stamp = dict[str, bytes]
#: How far from a telegram its stamp is looked for, in bytes.
REACH = 96

_ZONE = r"(?P<zone>Z|UTC|GMT|[+-]\d\d:?\d\d)"
#: The directives of `stamp_format`, which are strptime's.
_DIRECTIVES = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d\d)",
    "m": r"(?P<month>1[0-2]|0?\d)",
    "b": r"(?P<name>[A-Za-z]{3})[A-Za-z]*",
    "d": r"(?P<day>[0-3]?\d)",
    "j": r"(?P<ordinal>\d{1,3})",
    "a": r"[A-Za-z]+",
    "H": r"(?P<hour>[0-2]?\d)",
    "M": r"(?P<minute>\d\d)",
    "S": r"(?P<second>\d\d)",
    "f": r"(?P<fraction>\d+)",
    "p": r"(?P<half>[AaPp][Mm])",
    "z": _ZONE,
    "s": r"(?P<epoch>\d{9,10})",
    "%": "%",
}
_DIRECTIVES |= {alias: _DIRECTIVES[name] for alias, name in ("Bb", "Aa", "IH", "Zz")}

_REST = r":(?P<minute>\d\d):(?P<second>\d\d)(?:\.(?P<fraction>\d+))?(?: ?(?P<half>[AaPp][Mm]))?"
# Where a file begins within a stamp, one digit of an hour must not pass for the whole.
_CLOCK, _CLOCK_FIRST = r"(?P<hour>\d\d?)" + _REST, r"(?P<hour>\d\d|\d(?=[:\d]{6} ?[AP]M))" + _REST
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    r"(?P<one>\d\d?)[-/](?P<other>\d\d?)[-/](?P<year>\d{4})",
    r"(?P<day>\d\d?)[- /](?P<name>[A-Za-z]{3})[a-z]*[- /](?P<year>\d{4})",
    r"(?P<name>[A-Z][a-z]{2})[a-z]* (?P<day>\d\d?),? (?P<year>\d{4})",
    r"(?<!\d)(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_BETWEEN, _LINE, _ZONED = r'(?:[ \tT_,;]{1,3}|","| - )', r"(?<![^\r\n])", f"(?: ?{_ZONE})?"
COMPACT = _DATES[-1] + r"[ T_-]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)"
_DIALECTS = (
    *(date + _BETWEEN + _CLOCK + _ZONED for date in _DATES),
    *(_CLOCK_FIRST + _ZONED + _BETWEEN + date for date in _DATES),
    rf"(?P<name>[A-Z][a-z]{{2}}) +(?P<day>\d\d?) {_CLOCK}{_ZONED} (?P<year>\d{{4}})",
    COMPACT + r"(?:\.(?P<fraction>\d+))?" + _ZONED,
    rf"(?:= *|{_LINE}-?){_CLOCK_FIRST}",
    _LINE
    + r"-?(?P<unix>\d{9,10})(?:\.?(?P<fraction>(?<=\.)\d+|(?<=\d{10})\d{3}))?(?=[ \t]*[\r\n,;])",
)
# Only separators may lie between a stamp and its telegram, so that a telegram never takes the
# stamp of a broken one. Control characters can be raw, spelled out, or replaced by U+FFFD.
_GAP = rb"""(?:[\s\x00-\x04,;%"'|[\]]|\^[A-D]|<(?:SOH|STX|ETX|EOT)>|\xef\xbf\xbd|\xef\xbb\xbf)*"""
#: A Campbell logger's TOA5 table has the record's number after the quoted stamp.
_NUMBER = rb'(?:",\d+,|: )?'
_NOTHING = re.compile(_GAP)
_BANNER = re.compile(rb"File (?:created|closed): *\Z", re.IGNORECASE)
_LINE_PREFIX = rb"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?"
_TIME_IN_NAME = re.compile(COMPACT.encode() + rb"(?:\.\w+){0,2}$")


def pattern(stamp_format: str) -> bytes:
    """Raises ValueError for a format that cannot give a time."""
    parts = []
    for directive, text in re.findall(r"%(.?)|(.)", stamp_format.strip(), re.S):
        if not text and directive not in _DIRECTIVES:
            raise ValueError(f"%{directive} is none of {' '.join('%' + d for d in _DIRECTIVES)}")
        parts.append(" +" if text == " " else re.escape(text) if text else _DIRECTIVES[directive])
    try:
        names = set(re.compile(whole := "".join(parts)).groupindex)
    except re.error:
        raise ValueError("it has a directive twice") from None
    dated = "year" in names and (
        "ordinal" in names or ("day" in names and names & {"month", "name"})
    )
    undated = not names & {"year", "ordinal", "day", "month", "name"}
    if "epoch" not in names and not (names >= {"hour", "minute"} and (dated or undated)):
        raise ValueError("it needs %H and %M with a whole date or none, as in %d/%m/%Y %H:%M:%S")
    return (r"(?<!\d)" * stamp_format.startswith("%") + whole).encode()


@cache
def _compiled(stamp_format: str | None, after: bool) -> tuple[re.Pattern[bytes], ...]:
    dialects = [pattern(stamp_format)] if stamp_format else [one.encode() for one in _DIALECTS]
    if after:
        lead = _GAP + rb"-?(?:New record |[A-Z][a-z]{2},? (?=\w+ ))?"
        return tuple(re.compile(lead + one + rb"(?=[^\d.+-])") for one in dialects)
    return tuple(re.compile(one + _NUMBER + _GAP + rb"\Z") for one in dialects)


def _parts(match: re.Match[bytes]) -> Stamp:
    parts = {name: text for name, text in match.groupdict().items() if text is not None}
    # A lone digit at the start of a file may be what is left of two.
    return parts | {"maybe_cut": b""} if match.start() == 0 and match[0][1:2] in b"./- " else parts


class Finder:
    """Finds the stamps of one log."""

    def __init__(self, name: str, stamp_format: str | None, after: bool) -> None:
        self._name, self._dialects = name, list(_compiled(stamp_format, after))
        #: A stamp that a logger puts before every line.
        self.line_prefix = re.compile(
            (pattern(stamp_format) if stamp_format else _LINE_PREFIX) + b" "
        )

    def _first(self, method: str, data: bytes, start: int, stop: int) -> re.Match[bytes] | None:
        for number, dialect in enumerate(self._dialects):
            match: re.Match[bytes] | None = getattr(dialect, method)(data, start, stop)
            if match:
                self._dialects.insert(0, self._dialects.pop(number))  # a logger keeps its dialect
                return match
        return None

    def before(self, data: bytes, start: int) -> Stamp | None:
        """The stamp of the telegram whose id begins at `start`."""
        reach = max(start - REACH, 0)
        if match := self._first("search", data, reach, start):
            return None if _BANNER.search(data, reach, match.start()) else _parts(match)
        if reach == 0 and _NOTHING.fullmatch(data, 0, start):
            match = _TIME_IN_NAME.search(self._name.encode(errors="replace"))
        return _parts(match) if match else None

    def after(self, data: bytes, end: int) -> Stamp | None:
        """The stamp that follows a telegram ending at `end`."""
        match = self._first("match", data, end, end + REACH)
        return _parts(match) if match else None
