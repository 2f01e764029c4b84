"""A real HTTP server on this machine that takes notices, or misbehaves as it is told."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support import free_port


class Receiver:
    """Each post uses up one of `answers`: a status, a redirect's status, "hang" or "drop"."""

    def __init__(self):
        self.port, self.answers, self.server = free_port(), [], None
        self.url = f"http://127.0.0.1:{self.port}/secret"
        self.taken, self.headers, self.hanging = [], [], threading.Event()
        self._closed = threading.Event()

    def _answer(self, request):
        body = json.loads(request.rfile.read(int(request.headers["Content-Length"])))
        answer = self.answers.pop(0) if self.answers else 204
        if answer == "hang":
            self.hanging.set()
            self._closed.wait()
        if answer in ("hang", "drop"):
            return
        if answer == 204:
            self.headers.append(request.headers)
            self.taken.append(body)
        request.send_response(answer)
        request.send_header("Location", "/moved")
        request.send_header("Content-Length", "0")
        request.end_headers()

    def __enter__(self):
        methods = {"do_POST": lambda request: self._answer(request), "log_message": lambda *_: None}
        # A notice that a redirect has turned into a GET would be lost, and look delivered.
        methods["do_GET"] = lambda request: (request.send_response(200), request.end_headers())
        handler = type("Handler", (BaseHTTPRequestHandler,), methods)
        self.server = ThreadingHTTPServer(("127.0.0.1", self.port), handler)
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self.server.shutdown()
        self.server.server_close()
