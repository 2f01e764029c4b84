"""The scripts and the style sheet. Their addresses hold a digest, so a browser keeps them."""

import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from flask import abort, send_file
from werkzeug.wrappers import Response

_OWN = Path(__file__).with_name("static")
_OF_BOKEH = ("bokeh.min.js", "bokeh-api.min.js")
_KEPT_FOR = 365 * 86_400  # Time for which a browser uses its copy without asking, s.


@cache
def _files() -> dict[str, Path]:
    files = {path.relative_to(_OWN).as_posix(): path for path in sorted(_OWN.rglob("*.*"))}
    # Bokeh is located but not imported, which would take a second: only its JavaScript is used.
    if package := find_spec("bokeh"):
        folder = Path(package.origin or "").parent / "server" / "static" / "js"
        files |= {name: folder / name for name in _OF_BOKEH}
    return files


@cache
def _version() -> str:
    return hashlib.sha256(b"".join(map(Path.read_bytes, _files().values()))).hexdigest()[:12]


def address(name: str) -> str:
    return f"static/{_version()}/{name}"


def modules(folder: str) -> list[str]:
    """Return the names of a folder's scripts, so that a browser can fetch them all at once."""
    return [name for name in _files() if name.startswith(f"{folder}/")]


def send(version: str, name: str) -> Response:
    path = _files().get(name) or abort(404, "There is no such file.")
    return send_file(path, max_age=_KEPT_FOR if version == _version() else None)
