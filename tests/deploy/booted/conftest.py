"""A fresh Debian root for `make test-deploy`, in which pip needs no network.

The host's apt names the Debian mirror, unless DEBIAN_MIRROR does, and the host's pip fetches the
wheels. If CEILONET_DEPLOY_CACHE names a folder, the root and the wheels stay there between runs.
"""

import os
import shutil
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest

from tests.deploy.booted.machine import call
from tests.support import ROOT

SUITE, PYTHON = "bookworm", "3.11"  # The Debian release and the Python of the Dockerfile's image.
PACKAGES = "systemd,systemd-sysv,dbus,python3-venv,python-is-python3,sudo"
TOOLS = ("debootstrap", "systemd-nspawn", "buildah", "nsenter", "unshare", "ip")


def _mirror():
    """Return the Debian mirror as a list of one, or nothing for debootstrap's own choice."""
    if named := os.environ.get("DEBIAN_MIRROR"):
        return [named]
    return call("apt-get", "indextargets", "--format=$(REPO_URI)", "Label: Debian").split()[:1]


@pytest.fixture(scope="session")
def scratch():
    if os.geteuid() or not all(map(shutil.which, TOOLS)):
        pytest.exit(
            "run this as root, with debootstrap, systemd-container, buildah and iproute2", 2
        )
    with tempfile.TemporaryDirectory(prefix="ceilonet-deploy-") as folder:
        yield Path(folder)


@pytest.fixture(scope="session")
def debian(scratch):
    cache = Path(os.environ.get("CEILONET_DEPLOY_CACHE", scratch)).absolute()
    root, draft = cache / SUITE, cache / "draft"
    if not root.exists():
        shutil.rmtree(draft, ignore_errors=True)
        call("debootstrap", "--variant=minbase", f"--include={PACKAGES}", SUITE, draft, *_mirror())
        draft.rename(root)
    (root / "etc/pip.conf").write_text(
        "[global]\nno-index = true\nfind-links = /var/cache/wheels\n"
    )
    download = [sys.executable, "-m", "pip", "download", "--dest", root / "var/cache/wheels"]
    download += ["--only-binary=:all:", f"--python-version={PYTHON}"]
    # Without --no-deps, a package that the constraints leave out would go unnoticed.
    call(*download, "--no-deps", "--requirement", ROOT / "deploy/constraints.txt")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    call(*download, *project["build-system"]["requires"])
    return root
