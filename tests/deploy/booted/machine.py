"""A Debian root that systemd-nspawn boots, with systemd as PID 1 and a private network."""

import subprocess
import time
from contextlib import contextmanager

import psutil

ENVIRONMENT = ("env", "-i", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", "LANG=C.UTF-8", "HOME=/root")


def call(*command, status=0, **options):
    """Run a command and return all its output. With `status=None`, it may fail."""
    merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(command, timeout=1800, **merged, **options)
    assert status in (None, done.returncode), done.stdout
    return done.stdout


def wait_until(condition):
    """Poll slowly, because most conditions start several processes."""
    deadline = time.monotonic() + 300
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.5)
    return value


class Machine:
    def __init__(self, root, init):
        self.root, self._enter = root, ("nsenter", "--all", f"--target={init}", *ENVIRONMENT)

    def sh(self, script, user="root", **options):
        shell = "runuser", "-u", user, "--", "sh", "-ec", script
        return call(*self._enter, *shell, **options).strip()

    def start(self, *command, **options):
        return subprocess.Popen([*self._enter, *command], **options)

    def path(self, name):
        return self.root / name.lstrip("/")

    def show(self, name, unit="ceilonet"):
        return self.sh(f"systemctl show --value --property={name} {unit}")


@contextmanager
def boot(root):
    alone = "--private-network", "--register=no", "--keep-unit", "--link-journal=no"
    command = "systemd-nspawn", "--quiet", "--boot", "--console=passive", *alone, "-D", root
    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as nspawn:

        def init():
            assert nspawn.poll() is None, "systemd-nspawn has ended"
            children = psutil.Process(nspawn.pid).children()
            return next((child.pid for child in children if child.name() == "systemd"), None)

        try:
            machine = Machine(root, wait_until(init))
            state = "systemctl is-system-running --wait"
            wait_until(lambda: machine.sh(state, status=None) in ("running", "degraded"))
            yield machine
        finally:
            nspawn.terminate()  # This powers the machine off in order.
