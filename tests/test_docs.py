"""The manual's reference tables agree with the code."""

import re

import pytest

from ceilonet.config.keys import (
    Aerodrome,
    Config,
    Daily,
    Notify,
    Period,
    Realtime,
    Retention,
    StationConfig,
)
from ceilonet.model import flags
from ceilonet.model.settings import Settings
from ceilonet.retrieval.clouds.table import TABLE
from tests.support import ROOT

DOCS = ROOT / "docs"


@pytest.mark.parametrize(
    "section", [Config, StationConfig, Period, Aerodrome, Retention, Daily, Notify, Realtime]
)
def test_every_key_is_described(section):
    manual = (DOCS / "configuration.md").read_text()
    keys = [field.alias or name for name, field in section.model_fields.items()]
    assert [key for key in keys if f"| `{key}` |" not in manual] == []


def test_every_setting_is_listed_with_its_default():
    listed = dict(
        re.findall(r"^\| `(\w+)` \| `(.*?)` \|", (DOCS / "settings.md").read_text(), re.M)
    )
    unset = re.findall(r"^\| `(\w+)` \| none \|", (DOCS / "settings.md").read_text(), re.M)
    assert {*listed, *unset} == Settings.model_fields.keys()
    assert unset == [name for name, default in Settings() if default is None]
    for name, default in Settings().model_dump().items():
        if type(default) in (int, float):
            assert float(listed[name]) == default, name


def test_every_flag_is_explained():
    assert re.findall(r"^\| `(\w+)` \|", (DOCS / "flags.md").read_text(), re.M) == flags.names()


def test_methods_print_the_decision_table_and_define_its_criteria():
    manual = (DOCS / "clouds.md").read_text()
    printed = re.findall(r"^\| \d+ \| (\w+) \| (.+?) \| (.+?) \|", manual, re.M)
    rows = [(*row.split(", ", 1), echo.name.lower().replace("_", " ")) for row, echo in TABLE]
    assert printed == rows
    used = {name.removeprefix("not ") for row, _ in TABLE for name in row.split(", ")[1:]}
    assert set(re.findall(r"^\| \*([a-z ]+)\* \|", manual, re.M)) == used


def test_links_lead_somewhere():
    for page in (*ROOT.glob("*.md"), *DOCS.glob("*.md")):
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
