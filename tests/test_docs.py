"""The manual's reference tables agree with the code."""

import re
from collections import Counter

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
from ceilonet.model.configuration.settings import Settings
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


def prose(page):
    """A page's text without its fenced code, in which `#` starts a comment and not a heading."""
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """The anchors that GitHub gives to a page's headings. A repeated heading gets a number."""
    found, seen = set(), Counter()
    for heading in re.findall(r"^#+ (.+)", prose(page), re.M):
        name = re.sub(r"[^\w -]", "", re.sub(r"\]\(.*?\)", "", heading).lower()).replace(" ", "-")
        found.add(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return found


def broken_links(page):
    """A page's relative links whose file or heading does not exist."""
    broken = []
    for link in re.findall(r"\]\((?!http)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def test_links_lead_somewhere():
    pages = (*ROOT.glob("*.md"), *DOCS.glob("*.md"))
    assert [(page.name, link) for page in pages for link in broken_links(page)] == []


def test_links_to_missing_files_and_headings_are_found(tmp_path):
    (tmp_path / "keys.md").write_text("## `[a.NAME]`\n## Limits\n## Limits\n```\n# Comment\n```\n")
    good = ["keys.md", "keys.md#aname", "keys.md#limits", "keys.md#limits-1", "#the-sites-map"]
    bad = ["gone.md", "gone.md#limits", "keys.md#limits-2", "keys.md#comment", "#limits"]
    page = tmp_path / "page.md"
    page.write_text("# The site's map\n" + " ".join(f"[text]({link})" for link in good + bad))
    assert broken_links(page) == bad
