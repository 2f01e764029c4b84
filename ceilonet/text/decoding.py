"""Conversion of the bytes of text files to text, and of text to numbers."""

import json
import math
import unicodedata
from pathlib import Path
from urllib.parse import quote

from ceilonet.model.errors import ConfigError

_MAX_BYTES = 256 * 1024**2


def decode(data: bytes) -> tuple[str, bool]:
    """Return the text of a file, and whether it is in a Western code page rather than Unicode.

    charset-normalizer takes the first candidate encoding in which the bytes are valid. It is told
    to sample 1 chunk of 1 character, because its language statistics misread short UTF-8 files.
    """
    from charset_normalizer import from_bytes

    candidates = [json.detect_encoding(data).removesuffix("-sig"), "cp1252", "latin_1"]
    match = from_bytes(
        data, 1, 1, threshold=math.inf, cp_isolation=candidates, preemptive_behaviour=False
    )[0]
    return _with_plain_line_ends(str(match)), not match.encoding.startswith("utf")


def _with_plain_line_ends(text: str) -> str:
    """Convert all line ends to LF, and remove byte-order marks and DOS end-of-file marks."""
    for old, new in (("\ufeff", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("\x1a", "")):
        text = text.replace(old, new)
    return text


def read_limited(path: Path, limit: int) -> bytes | None:
    """Return the bytes of a file, or None if there are more than `limit`."""
    parts = []  # The file is read in pieces, as one large read would reserve the maximum size.
    with path.open("rb") as file:
        while limit >= 0 and (part := file.read(1 << 20)):
            parts.append(part)
            limit -= len(part)
    return b"".join(parts) if limit >= 0 else None


def read_text(path: Path, errors: str = "strict") -> str:
    """Read a file that the user named. With errors="replace", the file is taken to be Unicode."""
    try:
        if (data := read_limited(path, _MAX_BYTES)) is None:
            raise ConfigError(f"{path}: it exceeds the limit of {_MAX_BYTES:,} bytes")
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from error
    if errors == "strict":
        return decode(data)[0]
    return _with_plain_line_ends(data.decode(json.detect_encoding(data), errors))


def normalise_name(name: str) -> str:
    """Compose the accents of a name (Unicode NFC), so that it matches however it was typed."""
    return unicodedata.normalize("NFC", name)


def safe_file_name(station: str) -> str:
    """Return a station's name, percent-encoded so that it cannot be interpreted as a path."""
    return "".join(
        c if c.isalnum() or c in "-_" else quote(c, safe="").replace(".", "%2E") for c in station
    )


def to_number(text: str) -> float:
    """Parse a number that has a decimal point or a decimal comma."""
    return float(text.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-"))
