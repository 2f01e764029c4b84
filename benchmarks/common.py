"""What the benchmarks share. They are run from the checkout, as in `python -m benchmarks.day`."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from ceilonet.store.server.embedded import EmbeddedServer
from tests.support import ROOT, Network

RIVALS = Path(os.environ.get("CEILONET_RIVALS", ROOT / ".venv-rivals"))


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{os.cpu_count()} x {names[0] if names else platform.machine()}"


def rival_python():
    """An interpreter with CloudnetPy and ceilopyter from PyPI, in an environment of their own."""
    python = RIVALS / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", RIVALS], check=True)
    if subprocess.run(
        [python, "-c", "import cloudnetpy, ceilopyter"], capture_output=True
    ).returncode:
        subprocess.run(
            [python, "-m", "pip", "install", "-q", "cloudnetpy", "ceilopyter"], check=True
        )
    return python


def whole_process(*command):
    """Seconds, peak MiB and standard output of a command."""
    # A child's peak starts at its parent's size, so a small process is put between.
    wrapper = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True);"
        "print(time.perf_counter() - start, resource.getrusage(-1).ru_maxrss / 1024)"
    )
    done = subprocess.run([sys.executable, "-c", wrapper, *command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    *output, last = done.stdout.splitlines()
    return *map(float, last.split()), output


def fastest(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def verdict(label, value, target, at_most=True, unit=""):
    met = value <= target if at_most else value >= target
    bound = "at most" if at_most else "at least"
    print(f"{label}: {value:.3g}{unit} ({bound} {target:g}{unit}: {'met' if met else 'MISSED'})")


@contextmanager
def site():
    """A folder with an embedded server, and a network to configure on it."""
    with (
        tempfile.TemporaryDirectory(prefix="bench-") as folder,
        EmbeddedServer(Path(folder)) as server,
    ):
        network = Network(Path(folder) / "site", server.url, workers=True)
        network.server = server
        try:
            yield network
        finally:
            network.close()
