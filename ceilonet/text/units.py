"""Parsing of units as files spell them, such as `1/(sr*km*10000)` or `Mm-1.sr-1`.

UDUNITS and pint do not accept `%%`, `1/m 1/sr` or `photons m^2`, all of which real files use.
"""

import math
import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

from ceilonet.model.units import DAY, FOOT, HOUR, ZERO_CELSIUS

#: The size and base unit for each unit name. Steradians and detector signals are dimensionless.
_NAMES = {
    "m|meters?|metres?": (1, "m"),
    "km|kilomet(er|re)s?": (1e3, "m"),
    "Mm|megamet(er|re)s?": (1e6, "m"),
    "dam": (10, "m"),
    "hm": (100, "m"),
    "dm": (0.1, "m"),
    "cm|centimet(er|re)s?": (1e-2, "m"),
    "mm|millimet(er|re)s?": (1e-3, "m"),
    "[uμ]m|microns?|micromet(er|re)s?": (1e-6, "m"),
    "nm|nanomet(er|re)s?": (1e-9, "m"),
    "ft|feet|foot": (FOOT, "m"),
    "kft": (1e3 * FOOT, "m"),
    "s|secs?|seconds?": (1, "s"),
    "ms|msecs?|milliseconds?": (1e-3, "s"),
    "[uμ]s|microseconds?": (1e-6, "s"),
    "ns|nanoseconds?": (1e-9, "s"),
    "mins?|minutes?": (60, "s"),
    "h|hrs?|hours?": (HOUR, "s"),
    "d|days?": (DAY, "s"),
    "°[NE]?|deg|degrees?(_?(north|east|[NEne]))?": (1, "degree"),
    "degrees?_?(south|west|[SWsw])": (-1, "degree"),
    "rad|radians?": (180 / math.pi, "degree"),
    "gpm": (1, "m"),
    "kts?|kn|knots?": (1852 / HOUR, "m s-1"),
    "[Pp]a|pascals?": (1, "Pa"),
    "h[Pp]a|hectopascals?|mb|mbar|millibars?": (100, "Pa"),
    "k[Pp]a": (1e3, "Pa"),
    "kg": (1, "kg"),
    "g": (1e-3, "kg"),
    "%+(rh)?|percent|pct": (0.01, ""),
    "sr|srad|steradians?|counts?|photons?|shots?|pulses?|V|MHz|[uμ]J": (1, ""),
    "unitless|dimensionless|fraction|none|arbitrary|arb|units?|au|normali[sz]ed": (1, ""),
}
#: The size of a degree and the zero point of each temperature scale, both in K.
_TEMPERATURES = {
    "k|kelvins?": (1.0, 0.0),
    "c|celsius|centigrade": (1.0, ZERO_CELSIUS),
    "f|fahrenheit": (5 / 9, ZERO_CELSIUS - 32 * 5 / 9),
}
_POWER = r"(?:\s*(?:\^|\*\*)\s*\(?([+-]?\d{1,2})\)?|([+-]?\d{1,2})(?![\d.]*[eE][+-]?\d))?"
_TOKEN = re.compile(
    r"[\s*.·∙⋅×?]*(/|per\b|\(|\)|\d+\.?\d*(?:[eE][+-]?\d{1,2})?|(?:[^\W\d]|[%°])+)" + _POWER  # noqa: RUF001
)
#: Phrases in a unit or a description that say whether a height is above ground or sea level.
GROUND = r"above (the )?(ground|surface|instrument)( level)?|\ba\.?g\.?l\b\.?"
SEA = r"above (mean )?sea( level)?|\b(a\.?m?\.?|m\.?)s\.?l\b\.?"


class Unit(NamedTuple):
    size: float
    powers: frozenset[tuple[str, int]]  # Base units and exponents, e.g. ('m', -1) for 1/km.
    zero: float = 0.0


def _look_up(word: str) -> tuple[float, str]:
    # The unit 'MM' is refused, because it could mean megametres or millimetres.
    for spelling in (word, word.lower()) if word != "MM" else ():
        for pattern, meaning in _NAMES.items():
            if re.fullmatch(pattern, spelling):
                return meaning
    raise ValueError(word)


def _product(tokens: list[tuple[str, int]], inner: bool = False) -> tuple[float, Counter[str], int]:
    """Parse a unit up to a ')'. Return its size, its base units, and the exponent after the ')'."""
    size, powers, sign = 1.0, Counter[str](), 1
    while tokens:
        word, power = tokens.pop(0)
        if word == ")" and inner:
            return size, powers, power
        if word in ("/", "per"):
            sign = -1
            continue
        if word == "(":
            factor, bases, power = _product(tokens, inner=True)
        else:
            factor, base = (float(word), "") if word[0].isdigit() else _look_up(word)
            bases = Counter({"m": 1, "s": -1} if base == "m s-1" else {base: 1})
        size *= factor ** (sign * power)
        powers.update({base: count * sign * power for base, count in bases.items()})
        sign = 1
    if inner or sign < 0:
        raise ValueError("unfinished")
    return size, powers, 1


@lru_cache(256)
def parse(text: str) -> Unit | None:
    """Parse a unit string, or return None if the unit is unknown."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip(" []")
    text = re.sub(f"{GROUND}|{SEA}", "", text, flags=re.I).replace("()", "")
    text = re.sub(r"^(a\.u\.?|n/a|-)$", "", text.rstrip(" _,"), flags=re.I)
    text = re.sub(r"(?<![\w.])(?=[eE][+-]\d)", "1", text)  # The factor 'E-6' stands for 1E-6.
    for pattern, (size, zero) in _TEMPERATURES.items():
        if re.fullmatch(f"(°|deg\\.?|degrees?)?[ _]?({pattern})", text, re.I):
            return Unit(size, frozenset({("K", 1)}), zero)
    tokens, at = [], 0
    while at < len(text):
        if (token := _TOKEN.match(text, at)) is None:
            return None
        # In a unit such as '1/(1000 m)', a number after '(' or '/' is a factor, not an exponent.
        opening = token[1] in ("(", "/", "per")
        tokens.append((token[1], 1 if opening else int(token[2] or token[3] or 1)))
        at = token.end(1) if opening else token.end()
    try:
        size, powers, _ = _product(tokens)
    except (ValueError, ArithmeticError, RecursionError):
        return None
    return Unit(size, frozenset(item for item in powers.items() if all(item))) if size else None


def conversion(given: str, wanted: str) -> tuple[float, float] | None:
    """Return the factor and offset that convert between two units, or None if incompatible."""
    source, target = parse(given), parse(wanted)
    if source is None or target is None or source.powers != target.powers:
        return None
    return float(f"{source.size / target.size:.15g}"), (source.zero - target.zero) / target.size
