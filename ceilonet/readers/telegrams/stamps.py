"""Finding and parsing of the time stamps that loggers write before or after telegrams."""

import re
from functools import cache

Stamp = dict[str, bytes]  # The parts of a time stamp by name, such as {"hour": b"09"}.
SEARCH_BYTES = 96  # A telegram's time stamp is sought within this many bytes of the telegram.

_ZONE = r"(?P<zone>Z|UTC|GMT|[+-]\d\d:?\d\d)"
#: The regular expression for each strptime directive that `stamp_format` accepts.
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

_AFTER_HOUR = (
    r":(?P<minute>\d\d):(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?(?: ?(?P<half>[AaPp][Mm]))?"
)
_CLOCK = r"(?P<hour>\d\d?)" + _AFTER_HOUR
# A time stamp may start with a one-digit hour only with AM or PM: '2:30' may be a cut '12:30'.
_CLOCK_FIRST = r"(?P<hour>\d\d|\d(?=[:\d]{6} ?[AP]M))" + _AFTER_HOUR
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    r"(?P<first>\d\d?)[-/](?P<middle>\d\d?)[-/](?P<year>\d{4})",
    r"(?P<day>\d\d?)[- /](?P<name>[A-Za-z]{3})[a-z]*[- /](?P<year>\d{4})",
    r"(?P<name>[A-Z][a-z]{2})[a-z]* (?P<day>\d\d?),? (?P<year>\d{4})",
    r"(?<!\d)(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
_BETWEEN = r'(?:[ \tT_,;]{1,3}|","| - )'
_LINE_START = r"(?<![^\r\n])"
_ANY_ZONE = f"(?: ?{_ZONE})?"
_COMPACT = _DATES[-1] + r"[ T_-]?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)"
_STYLES = (
    *(date + _BETWEEN + _CLOCK + _ANY_ZONE for date in _DATES),
    *(_CLOCK_FIRST + _ANY_ZONE + _BETWEEN + date for date in _DATES),
    rf"(?P<name>[A-Z][a-z]{{2}}) +(?P<day>\d\d?) {_CLOCK}{_ANY_ZONE} (?P<year>\d{{4}})",
    _COMPACT + r"(?:[.,](?P<fraction>\d+))?" + _ANY_ZONE,
    rf"(?:= *|{_LINE_START}-?){_CLOCK_FIRST}",
    _LINE_START
    + r"-?(?P<unix>\d{9,10})(?:\.?(?P<fraction>(?<=\.)\d+|(?<=\d{10})\d{3}))?(?=[ \t]*[\r\n,;])",
)
# Only separators may lie between a time stamp and its telegram, so that no telegram takes the time
# of a damaged one. Control characters can be raw, spelled out, or replaced by U+FFFD.
_GAP = rb"""(?:[\s\x00-\x04,;%"'|[\]]|\^[A-D]|<(?:SOH|STX|ETX|EOT)>|\xef\xbf\xbd|\xef\xbb\xbf)*"""
#: A Campbell logger's TOA5 table has the record number after the quoted time stamp.
_RECORD_NUMBER = rb'(?:",\d+,|: )?'
_ONLY_GAP = re.compile(_GAP)
_BANNER = re.compile(rb"File (?:created|closed): *\Z", re.IGNORECASE)
_LINE_PREFIX = rb"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?"
_TIME_IN_NAME = re.compile(_COMPACT.encode() + rb"(?:\.\w+){0,2}$")


def pattern(stamp_format: str) -> bytes:
    """Translate a strptime format to a regular expression, or raise ValueError if it is invalid."""
    parts = []
    for directive, text in re.findall(r"%(.?)|(.)", stamp_format.strip(), re.S):
        if not text and directive not in _DIRECTIVES:
            raise ValueError(f"%{directive} is none of {' '.join('%' + d for d in _DIRECTIVES)}")
        parts.append(" +" if text == " " else re.escape(text) if text else _DIRECTIVES[directive])
    try:
        names = set(re.compile(regex := "".join(parts)).groupindex)
    except re.error:
        raise ValueError("it has a directive twice") from None
    has_day = "ordinal" in names or ("day" in names and names & {"month", "name"})
    dated = "year" in names and has_day
    undated = not names & {"year", "ordinal", "day", "month", "name"}
    if "epoch" not in names and not (names >= {"hour", "minute"} and (dated or undated)):
        raise ValueError("it needs %H and %M with a whole date or none, as in %d/%m/%Y %H:%M:%S")
    return (r"(?<!\d)" * stamp_format.startswith("%") + regex).encode()


@cache
def _compiled(stamp_format: str | None, after: bool) -> tuple[re.Pattern[bytes], ...]:
    styles = [pattern(stamp_format)] if stamp_format else [text.encode() for text in _STYLES]
    if after:
        lead = _GAP + rb"-?(?:New record |[A-Z][a-z]{2},? (?=\w+ ))?"
        return tuple(re.compile(lead + text + rb"(?=[^\d.+-])") for text in styles)
    return tuple(re.compile(text + _RECORD_NUMBER + _GAP + rb"\Z") for text in styles)


def _parts(match: re.Match[bytes]) -> Stamp:
    parts = {name: text for name, text in match.groupdict().items() if text is not None}
    # A date that starts a file with one digit may have been cut, as '5.06.2024' from '15.06.2024'.
    return parts | {"maybe_cut": b""} if match.start() == 0 and match[0][1:2] in b"./- " else parts


class Finder:
    """A search for a log's time stamps, which first tries the date format that matched last."""

    def __init__(self, name: str, stamp_format: str | None, after: bool) -> None:
        self._name, self._styles = name, list(_compiled(stamp_format, after))
        prefix = pattern(stamp_format) if stamp_format else _LINE_PREFIX
        self.line_prefix = re.compile(prefix + b" ")  # A time stamp before each line of a telegram.

    def _first(self, method: str, data: bytes, start: int, stop: int) -> re.Match[bytes] | None:
        for number, style in enumerate(self._styles):
            match: re.Match[bytes] | None = getattr(style, method)(data, start, stop)
            if match:
                self._styles.insert(0, self._styles.pop(number))
                return match
        return None

    def before(self, data: bytes, start: int) -> Stamp | None:
        """Return the time stamp before the telegram at `start`, or the time in the file's name."""
        earliest = max(start - SEARCH_BYTES, 0)
        if match := self._first("search", data, earliest, start):
            return None if _BANNER.search(data, earliest, match.start()) else _parts(match)
        if earliest == 0 and _ONLY_GAP.fullmatch(data, 0, start):
            match = _TIME_IN_NAME.search(self._name.encode(errors="replace"))
        return _parts(match) if match else None

    def after(self, data: bytes, end: int) -> Stamp | None:
        match = self._first("match", data, end, end + SEARCH_BYTES)
        return _parts(match) if match else None
