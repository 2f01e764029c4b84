"""The Dockerfile's image, which buildah builds and starts without a container engine."""

import json
import shutil
import stat
import subprocess
from dataclasses import replace

import psutil
import pytest

from ceilonet.simulation import CL31, write_cl31
from ceilonet.version import __version__
from tests.deploy.booted.machine import call, wait_until
from tests.support import ROOT, simulated, toml

#: The start of a command that runs the rest in a network of its own, with only the loopback.
ALONE = ("unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh")


class Container:
    def __init__(self, debian, scratch):
        store = f"--root={scratch / 'images'}", f"--runroot={scratch / 'run'}"
        self._buildah = "buildah", *store, "--storage-driver=vfs"
        base = call(*self._buildah, "from", "scratch").split()[-1]
        call(*self._buildah, "copy", base, debian, "/")
        call(*self._buildah, "config", "--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin", base)
        call(*self._buildah, "commit", "--rm", base, "localhost/base")
        build = "build", "--isolation=chroot", "--format=docker", "--pull-never", "-t", "ceilonet"
        call(*ALONE, *self._buildah, *build, "--build-arg=PYTHON_IMAGE=localhost/base", ROOT)
        self.name = call(*self._buildah, "from", "--pull-never", "localhost/ceilonet").split()[-1]
        self.settings = json.loads(call(*self._buildah, "inspect", self.name))["Docker"]["config"]

    def command(self, *words, volumes=()):
        mounts = [f"--volume={volume}" for volume in volumes]
        return [*self._buildah, "run", "--isolation=chroot", *mounts, self.name, "--", *words]


@pytest.fixture(scope="module")
def container(debian, scratch):
    return Container(debian, scratch)


def test_image_has_this_release_and_every_extra_but_training(container):
    assert call(*container.command("ceilonet", "--version")).split() == ["ceilonet", __version__]
    call(*container.command("python", "-c", "import ampycloud, distributed, eccodes, pyarrow"))
    assert call(*container.command("id", "-u")).split() == ["10001"]


def test_entry_point_processes_files_is_healthy_and_stops(container, scratch):
    config, inbox, state, outgoing = folders = [scratch / name for name in "cisu"]
    for folder in folders:
        folder.mkdir()
    for folder in (state, outgoing):
        shutil.chown(folder, 10001)
    write_cl31(simulated(replace(CL31, gates=300), "stratus"), inbox / "a.dat")
    keys = {"http": "0.0.0.0:8642", "data_dir": "/var/lib/ceilonet", "workers": 1}
    keys |= {"daily": {"folder": "/srv/outgoing"}, "stations": {"a": {"inbox": "/srv/ceilometer"}}}
    (config / "ceilonet.toml").write_text(toml(keys))
    volumes = f"{config}:/etc/ceilonet:ro", f"{inbox}:/srv/ceilometer:ro"
    volumes += f"{state}:/var/lib/ceilonet", f"{outgoing}:/srv/outgoing"
    settings = container.settings
    check = container.command(*settings["Healthcheck"]["Test"][1:])
    call(*ALONE, *check, status=1)

    start = container.command(*settings["Entrypoint"], *settings["Cmd"], volumes=volumes)
    with subprocess.Popen([*ALONE, *start], stdin=subprocess.DEVNULL) as buildah:
        try:
            wait_until((picture := outgoing / "a/2024/a_2024-06-15.png").exists)
            assert picture.stat().st_mode & stat.S_IROTH
            # Docker too repeats the check while the site is still starting.
            inside = "nsenter", "--net", f"--target={buildah.pid}", *check
            wait_until(lambda: subprocess.run(inside).returncode == 0)
            count = "ceilonet", "sql", "-At", "SELECT count(*) FROM cloud_base"
            assert call(*container.command(*count, volumes=volumes)).split() == ["120"]
        finally:
            for child in psutil.Process(buildah.pid).children(recursive=True):
                if child.name() == "ceilonet":
                    child.terminate()
                    break
    assert buildah.returncode == 0
    assert not (state / "postgres/postmaster.pid").exists()
