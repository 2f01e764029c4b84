"""Run a command in a process that is forked from one that has already done the imports.

Importing takes seconds, and the tests call hundreds of commands. For the same reason, a command's
jobs run in its own process, unless the worker processes are the subject of the test.
"""

import multiprocessing
import os
import sys
import tempfile
import threading
from pathlib import Path
from subprocess import CompletedProcess, TimeoutExpired

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "ampycloud",
        "ceilonet.api",
        "ceilonet.cli",
        "ceilonet.daemon.service",
        "ceilonet.jobs.running.archive",
        "ceilonet.outputs.plots.quicklook",
        "ceilonet.outputs.stored",
        "dask.array",  # xarray imports it when it first opens a file.
        "matplotlib.backends.backend_agg",
        "psycopg2.extras",
        "sqlalchemy.dialects.postgresql.psycopg2",
        "tests.forked",
    ]
)


def _run_jobs_in_this_process():
    from ceilonet.jobs.running import workers
    from ceilonet.store.server import database

    turn = threading.Lock()  # netCDF4 is not thread-safe.

    def run(pool, job, *arguments):
        with turn:
            return workers.guarded(job, *arguments)

    workers.WorkerPool.__init__ = workers.WorkerPool.close = lambda *_: None
    workers.WorkerPool.run = run
    database.limit_waits = lambda seconds: None  # The jobs need COPY, which a limit forbids.


def _main(words, outputs, cwd, environment, workers):
    from ceilonet.cli import main

    for number, path in enumerate([os.devnull, *outputs]):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    if not workers:
        _run_jobs_in_this_process()
    sys.argv = ["ceilonet", *words]
    main()


class Command:
    """A running command, with the methods of `subprocess.Popen` that the tests need."""

    def __init__(self, words, outputs, cwd, environment, workers=False):
        self._words, arguments = words, (words, outputs, cwd, dict(environment), workers)
        self._process = _CONTEXT.Process(target=_main, args=arguments)
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill
        self.terminate = self._process.terminate

    def send_signal(self, number):
        os.kill(self.pid, number)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self._process.is_alive():
            raise TimeoutExpired(self._words, timeout)
        return self._process.exitcode


def run(words, timeout, cwd, workers):
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("out", "err")]
        command = Command(words, outputs, cwd, os.environ, workers)
        try:
            status = command.wait(timeout)
        finally:
            command.kill()
        return CompletedProcess(words, status, *(path.read_text() for path in outputs))
