"""What can be checked of deploy/ and the container files without systemd as PID 1 or Docker."""

import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT

DEPLOY = ROOT / "deploy"


def tool(name):
    return shutil.which(name) or pytest.skip(f"there is no {name}")


def test_units_pass_systemd_analyze(tmp_path):
    here = str(Path(sys.executable).parent)
    for source, name in (("ceilonet.service",) * 2, ("ceilonet@.service", "ceilonet@site.service")):
        (tmp_path / name).write_text(
            (DEPLOY / source).read_text().replace("/opt/ceilonet/bin", here)
        )
    done = subprocess.run(
        [tool("systemd-analyze"), "verify", *tmp_path.iterdir()], capture_output=True, text=True
    )
    assert (done.returncode, "ceilonet" in done.stderr) == (0, False), done.stderr


def test_template_differs_from_the_unit_only_in_its_names():
    template = (DEPLOY / "ceilonet@.service").read_text()
    plain = re.sub(r"( for |-)%i", "", template).replace("%i", "ceilonet")
    assert plain == (DEPLOY / "ceilonet.service").read_text()


def test_alert_rules_pass_promtool():
    done = subprocess.run(
        [tool("promtool"), "check", "rules", DEPLOY / "alerts.yml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_alert_rules_name_real_metrics():
    source = (ROOT / "ceilonet/web/metrics.py").read_text()
    for name in re.findall(r"ceilonet_(\w+?)(?:_total)?\b", (DEPLOY / "alerts.yml").read_text()):
        assert f'{name}"' in source


def test_compose_has_no_default_password_and_publishes_only_on_loopback():
    text = (ROOT / "docker-compose.yml").read_text()
    services = yaml.safe_load(text)["services"]
    assert {name for name, s in services.items() if "profiles" in s} == {
        "dask-scheduler",
        "dask-worker",
    }
    assert set(re.findall(r"\$\{POSTGRES_PASSWORD(..)", text)) == {":?"}
    assert all(
        port.startswith("127.0.0.1:") for s in services.values() for port in s.get("ports", ())
    )


def test_image_copies_what_exists_and_its_pins_fit_the_requirements():
    text = (ROOT / "Dockerfile").read_text()
    for line in re.findall(r"^COPY (?!--)(.*) \S+$", text, re.M):
        assert all((ROOT / name).exists() for name in line.split())
    pins = dict(re.findall(r"^(\S+)==(\S+)$", (DEPLOY / "constraints.txt").read_text(), re.M))
    pins = {canonicalize_name(name): version for name, version in pins.items()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    in_image = [
        line for name in re.search(r'"\.\[(.*)]"', text)[1].split(",") for line in extras[name]
    ]
    for wanted in map(Requirement, project["dependencies"] + in_image):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier
