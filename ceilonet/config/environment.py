"""Reading of the database settings that systemd passes from NAME.env to the daemon."""

import os
import re
from pathlib import Path

from ceilonet.text.decoding import read_text

_ASSIGNMENT = re.compile(
    r"^[ \t]*(CEILONET_DATABASE_URL|CEILONET_POSTGRES|PG[A-Z]+)[ \t]*=(.*)$", re.M
)


def _value(text: str) -> str:
    """Return a value without its enclosing quotes and backslash escapes, as systemd reads it."""
    if re.fullmatch(r"'.*'", text):
        return text[1:-1]
    if re.fullmatch(r'".*"', text):
        return re.sub(r'\\(["\\`$])', r"\1", text[1:-1])
    return re.sub(r"\\(.)", r"\1", text)


def adopt(configuration: Path) -> Path | None:
    """Set the missing database variables from the .env file. Return its path if unreadable."""
    path = configuration.with_suffix(".env")
    if not os.path.isfile(path):  # noqa: PTH113  (Path.is_file raises in a forbidden folder.)
        return None
    if not os.access(path, os.R_OK):
        return path
    for name, text in dict(_ASSIGNMENT.findall(read_text(path, "replace"))).items():
        os.environ.setdefault(name, _value(text.strip()))
    return None
