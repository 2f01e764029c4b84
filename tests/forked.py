"""A command in a process of its own, forked from one that has done the imports.

Importing takes over a second, and the tests call hundreds of commands.
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path
from subprocess import CompletedProcess

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "ceilonet.cli",
        "ceilonet.daemon.service",
        "ceilonet.web.overview",
        "ceilonet.api",
        "tests.forked",
    ]
)


def _main(words, outputs, environment, cwd):
    from ceilonet.cli import main

    for number, path in enumerate([os.devnull, *outputs]):
        os.dup2(os.open(path, os.O_RDWR | os.O_CREAT), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["ceilonet", *words]
    main()


def run(words, timeout, cwd):
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("out", "err")]
        process = _CONTEXT.Process(target=_main, args=(words, outputs, dict(os.environ), cwd))
        process.start()
        process.join(timeout)
        if process.is_alive():
            process.kill()
            raise TimeoutError(words)
        return CompletedProcess(words, process.exitcode, *(path.read_text() for path in outputs))
