"""What programs may rely on. `public_surface.txt` only grows: a line that goes is a break."""

import inspect
import re
import urllib.request
from typing import Literal, get_args, get_origin, get_type_hints

import typer.main
import xarray as xr

import ceilonet
from ceilonet.cli import app
from ceilonet.config.keys import Config, Daily, Notify, Period, Realtime, Retention, StationConfig
from ceilonet.model.configuration.settings import Settings
from ceilonet.model.flags import Flag
from ceilonet.simulation import write_chm15k
from ceilonet.web.api import routes
from tests.support import ROOT, free_port, simulated, wait_until

PINNED = ROOT / "tests" / "public_surface.txt"
ROUTES = (
    *("/", "/healthz", "/metrics", "/station?name=a", "/picture?name=a&kind=aerosol"),
    *("/attention", "/events", "/report", "/climatology?name=a", "/api/v1/openapi.json"),
)
COLUMNS = """
    SELECT table_name, ordinal_position, column_name, udt_name FROM information_schema.columns
    WHERE table_schema = 'public' ORDER BY 1, 2
"""


def commands(command, path="ceilonet"):
    yield f"command {path}"
    for parameter in command.params:
        names = parameter.opts if parameter.param_type_name == "option" else ["ARGUMENT"]
        yield from (f"command {path} {name}" for name in names)
        hint = get_type_hints(inspect.unwrap(command.callback)).get(parameter.name)
        for choices in (one for one in (hint, *get_args(hint)) if get_origin(one) is Literal):
            yield from (f"command {path} {names[0]} {choice}" for choice in get_args(choices))
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def without_a_database():
    yield from commands(typer.main.get_command(app))
    for section in (Config, StationConfig, Period, Retention, Daily, Notify, Realtime, Settings):
        yield from (f"key {section.__name__} {name}" for name in section.model_fields)
    yield from (f"flag {flag.name.lower()} {flag.value}" for flag in Flag)
    yield from (f"api {route.path} {route.content}" for route in routes.ROUTES)
    for name in ceilonet.__all__:
        yield f"python {name}"
        if inspect.isfunction(value := getattr(ceilonet, name)):
            for place, one in enumerate(inspect.signature(value).parameters.values()):
                where = "keyword" if one.kind == one.KEYWORD_ONLY else place
                default = "required" if one.default is one.empty else repr(one.default)
                yield f"python {name} {where} {one.name} {default}"


def variables(kind, dataset):
    yield from (f"{kind} attribute {name}" for name in dataset.attrs)
    for name, one in dataset.variables.items():
        yield f"{kind} {name}({', '.join(one.dims)}) {one.attrs.get('units', '')}".strip()


def of_a_daemon(network):
    def get(path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=60) as answer:
            return answer.headers.get_content_type(), answer.read()

    network.configure(http=f"127.0.0.1:{(port := free_port())}")
    write_chm15k(simulated(hours=0.5), path := network.inbox() / "a.nc")
    network.start()
    network.settle(60)
    for constant, day in (("3e11", "14"), ("3.1e11", "15")):
        network.command("calibration", "set", constant, "--from", f"2024-06-{day}")
    network.settle(60)
    yield from ("view {} {} {} {}".format(*row) for row in network.rows(COLUMNS))
    yield from (f"route {route} {get(route)[0]}" for route in ROUTES)
    text = wait_until(lambda: b"change_ratio{" in (body := get("/metrics")[1]) and body).decode()
    for name, labels in re.findall(r"^(ceilonet_\w+)(\S*)", text, re.M):
        if not name.endswith("_created"):
            # A later label gets a line of its own, so that the released line stays.
            keys = re.findall(r'(\w+)="', labels)
            yield " ".join(("metric", name, *(key for key in keys if key != "kind")))
            yield from [f"metric {name} kind"] * ("kind" in keys)
    yield from (f"label {pair}" for pair in re.findall(r'(?:job|state)="\w+"', text))
    yield from variables("profiles", ceilonet.read(path))
    for kind in ("nc", "l2"):
        network.command("export", "--format", kind, "-o", out := network.folder / f"{kind}.nc")
        with xr.open_dataset(out, decode_times=False) as dataset:
            yield from variables(kind, dataset)


def test_released_surface_stays_and_additions_are_pinned(network, tmp_path):
    found = sorted({*without_a_database(), *of_a_daemon(network)})
    (now := tmp_path / PINNED.name).write_text("\n".join(found) + "\n")
    pinned = set(PINNED.read_text().splitlines())
    assert sorted(pinned - set(found)) == []
    assert sorted(set(found) - pinned) == [], f"if these are to be public, copy {now} to {PINNED}"
