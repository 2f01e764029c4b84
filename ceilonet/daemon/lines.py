"""Direct connections: the daemon stamps an instrument's telegrams, and logs them in its inbox.

A line needs no database. Its log is read like any other file, so that the log keeps whatever the
instrument sent, including a damaged telegram.
"""

import fcntl
import os
import re
import select
import threading
import time
from collections import defaultdict, deque
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import serial
import structlog

from ceilonet.config.claims import log_name
from ceilonet.config.keys import Config
from ceilonet.daemon.inbox import LOCK_SUFFIX
from ceilonet.text.decoding import safe_file_name

#: A telegram starts with SOH. An LD40's starts with STX, which in others follows the identifier.
_START = re.compile(rb"\x01|(?<=[\r\n\x04])\x02")
_PAUSE = 0.2  # Silence after which the bytes received are written to the log, s.
_SILENCE = 300.0  # Silence after which a line is opened again. Telegrams come within 120 s.
_RETRY = (0.25, 8.0)  # First and longest wait before a line is opened again, s.
_MAX_LEAD = 600  # Time by which the stamps of a burst of telegrams may run ahead of the clock, s.
_MAX_UNWRITTEN = 10_000  # Number of telegrams that are held while the log cannot be written.
_PIECE = 65_536  # Number of bytes that are read at once, and the most that one telegram can have.
log = structlog.get_logger()


class Connection(NamedTuple):
    source: str
    baud_rate: int
    framing: str
    stations: tuple[tuple[str, Path], ...]  # The name and the inbox of each station on the line.


def _open(connection: Connection) -> serial.Serial:
    bits, parity, stop = tuple(connection.framing)
    settings = connection.baud_rate, int(bits), parity, int(stop)
    port = serial.serial_for_url(connection.source, *settings, exclusive=True, do_not_open=True)
    # pyserial would discard the bytes that arrive while it opens the line.
    vars(port).update(reset_input_buffer=lambda: None, _reset_input_buffer=lambda: None)
    port.open()
    return port


class Line(threading.Thread):
    """The thread that logs one line. Of several daemons, the one that holds its lock does so."""

    def __init__(self, connection: Connection, problems: dict[str, str]) -> None:
        super().__init__(name="line", daemon=True)
        self.connection, self._problems, self.stopping = connection, problems, threading.Event()
        self._stamp, self._previous, self._lock = 0, b"\n", -1
        #: The date and the bytes of each telegram, or part of one, that is not yet in the log.
        self._unwritten: deque[tuple[str, bytearray]] = deque(maxlen=_MAX_UNWRITTEN)
        self._day = time.strftime("%Y-%m-%d", time.gmtime())

    def _report(self, problem: str | None) -> None:
        for name, _ in self.connection.stations:
            if problem and self._problems.get(name) != problem:
                log.error("source unavailable", station=name, cause=problem)
            if problem:
                self._problems[name] = problem
            elif self._problems.pop(name, None):
                log.info("source available again", station=name)

    def _begin_telegram(self) -> None:
        """Stamp a telegram. Each gets a second of its own, as only one record a second is kept."""
        now = int(time.time())
        self._stamp = self._stamp + 1 if now <= self._stamp < now + _MAX_LEAD else now
        stamp = time.strftime("%Y-%m-%d %H:%M:%SZ", time.gmtime(self._stamp))
        self._day = stamp[:10]
        self._unwritten.append((self._day, bytearray(f"\r\n-{stamp}\r\n".encode())))

    def _receive(self, data: bytes) -> None:
        starts = [match.start() - 1 for match in _START.finditer(self._previous + data, 1)]
        for number, (start, stop) in enumerate(zip([0, *starts], [*starts, None], strict=True)):
            if number:
                self._begin_telegram()
            elif not self._unwritten or len(self._unwritten[-1][1]) > _PIECE:
                self._unwritten.append((self._day, bytearray()))
            self._unwritten[-1][1].extend(data[start:stop])
        self._previous = data[-1:]

    def _write(self, keep: int = 0) -> None:
        """Append all but the last `keep` telegrams to the logs. After a failure they are kept."""
        try:
            while len(self._unwritten) > keep:
                day, data = self._unwritten[0]
                for name, inbox in self.connection.stations if data else ():
                    with (inbox / log_name(name, day)).open("ab", buffering=0) as file:
                        if file.write(data) < len(data):
                            raise OSError(0, "the disk is full", file.name)
                        os.fdatasync(file)
                os.pwrite(self._lock, b"%20d" % self._stamp, 0)
                self._unwritten.popleft()
                self._report(None)
        except OSError as error:
            self._report(f"cannot write the log {error.filename}: {error.strerror}")

    def _listen(self, port: serial.Serial) -> None:
        # The descriptor is read directly, because pyserial loses a partial read at a disconnection.
        poller, heard = select.poll(), time.monotonic()
        poller.register(port.fileno(), select.POLLIN)
        while not self.stopping.is_set():
            if readable := bool(poller.poll(1000 * _PAUSE)):
                if not (data := os.read(port.fileno(), _PIECE)):
                    raise ConnectionError("the connection was closed")
                self._receive(data)
                heard, self._wait = time.monotonic(), _RETRY[0]
            elif time.monotonic() - heard > _SILENCE:
                raise TimeoutError(f"nothing has arrived for {_SILENCE:g} s")
            self._write(keep=readable)

    def _hold(self) -> None:
        """Log the line for as long as it stays open, unless another daemon holds it."""
        name, inbox = self.connection.stations[0]
        for _, folder in self.connection.stations:
            folder.mkdir(exist_ok=True)
        if self._lock < 0:
            path = inbox / f".{safe_file_name(name)}{LOCK_SUFFIX}"
            self._lock = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._wait = 2 * _RETRY[0]
            return
        with suppress(ValueError):  # The lock's file holds the last stamp of any daemon.
            self._stamp = max(self._stamp, int(os.pread(self._lock, 20, 0)))
        with closing(_open(self.connection)) as port:
            try:
                self._listen(port)
            finally:
                self._write()

    def run(self) -> None:
        self._wait = _RETRY[0]
        while not self.stopping.is_set():
            try:
                self._hold()
            except (OSError, ValueError) as error:
                if self._wait > _RETRY[0]:  # A line that opens again at once is no problem.
                    self._report(f"cannot log the source {self.connection.source}: {error}")
            self.stopping.wait(self._wait)
            self._wait = min(2 * self._wait, _RETRY[1])
        if self._lock >= 0:
            os.close(self._lock)
        for name, _ in self.connection.stations:
            self._problems.pop(name, None)


class Lines:
    def __init__(self) -> None:
        self.problems: dict[str, str] = {}  # The present problem of each station's line.
        self._lines: dict[Connection, Line] = {}

    def configure(self, config: Config) -> None:
        """Log the configured lines. A line whose keys are unchanged stays open."""
        members = defaultdict(list)
        for name, keys in sorted(config.stations.items()):
            if keys.source:
                members[keys.source, keys.baud_rate, keys.framing].append((name, keys.inbox))
        wanted = {Connection(*settings, tuple(own)) for settings, own in members.items()}
        self._stop(set(self._lines) - wanted)
        for connection in wanted - set(self._lines):
            self._lines[connection] = Line(connection, self.problems)
            self._lines[connection].start()

    def _stop(self, connections: set[Connection]) -> None:
        lines, deadline = [self._lines.pop(one) for one in connections], time.monotonic() + 2
        for line in lines:
            line.stopping.set()
        for line in lines:
            line.join(max(deadline - time.monotonic(), 0))

    def close(self) -> None:
        self._stop(set(self._lines))
