"""A proxy on loopback that makes an S3 server unreliable."""

import threading
from collections import Counter
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

# Each distinct request meets these in turn, and then succeeds.
FAULTS = ("busy", "dropped", "cut short")
_SLOW_DOWN = b"<Error><Code>SlowDown</Code></Error>"


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def _relay(self):
        seen = self.server.attempts[self.command, self.path]
        self.server.attempts[self.command, self.path] += 1
        fault = FAULTS[seen] if seen < len(FAULTS) else None
        length = int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length // 2 if fault == "dropped" else length)
        self.close_connection = True
        if fault == "busy":
            self._answer(503, {}, _SLOW_DOWN)
        elif fault != "dropped":
            # The Host header is kept, as the signature covers it.
            with closing(HTTPConnection(self.server.upstream)) as upstream:
                upstream.request(self.command, self.path, body, dict(self.headers))
                response = upstream.getresponse()
                content = response.read()
            # Cut short, a write has been carried out, and its sender never hears of it.
            if content or not fault:
                self._answer(response.status, response.headers, content, whole=not fault)

    def _answer(self, status, headers, content, whole=True):
        self.send_response_only(status)
        for name, value in headers.items():
            if name.lower() not in ("content-length", "transfer-encoding", "connection"):
                self.send_header(name, value)
        self.send_header("Content-Length", str(len(content)))
        self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(content if whole else content[: len(content) // 2])

    do_GET = do_HEAD = do_PUT = do_DELETE = _relay


@contextmanager
def flaky_proxy(endpoint):
    """Yields the proxy's endpoint, and a count of the attempts at each (method, path)."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.upstream, server.attempts = urlsplit(endpoint).netloc, Counter()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", server.attempts
        finally:
            server.shutdown()
