"""A server on loopback with habits of real buckets that the tests' S3 server lacks."""

import base64
import hashlib
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock
from urllib.parse import unquote, urlsplit

from botocore.httpsession import URLLib3Session

BUCKET, REGION = "far-away", "eu-west-1"


class _Handler(BaseHTTPRequestHandler):
    """One bucket, outside the default region and under Object Lock."""

    protocol_version = "HTTP/1.1"

    def _serve(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        key = unquote(urlsplit(self.path).path).removeprefix(f"/{BUCKET}").lstrip("/")
        objects, conditional = self.server.objects, {"If-Match", "If-None-Match"} & {*self.headers}
        if REGION not in self.headers["Host"]:
            self._refuse(301, "PermanentRedirect", "Use the specified endpoint.")
        elif refusal := self.server.refusals.get(key):
            self._refuse(*refusal)
        elif conditional and self.server.answer_to_conditions:
            self._refuse(*self.server.answer_to_conditions)
        elif self.command == "PUT":
            if self.headers["Content-MD5"] != base64.b64encode(hashlib.md5(body).digest()).decode():
                return self._refuse(400, "InvalidRequest", "Object Lock needs Content-MD5.")
            objects[key] = body
            self._answer(200)
        elif not key:
            written = "<LastModified>2026-01-01T00:00:00Z</LastModified>"
            items = "".join(f"<Contents><Key>{one}</Key>{written}</Contents>" for one in objects)
            self._answer(200, f"<ListBucketResult>{items}</ListBucketResult>".encode())
        elif key not in objects:  # also when deleting, as on Google's storage
            self._refuse(404, "NoSuchKey", "No such key.")
        elif self.command == "DELETE":
            del objects[key]
            self._answer(204)
        else:
            self._answer(200, objects[key])
        return None

    def _refuse(self, status, code, message):
        error = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
        self._answer(status, error.encode())

    def _answer(self, status, content=b""):
        self.send_response_only(status)
        self.send_header("x-amz-bucket-region", REGION)
        self.send_header("ETag", f'"{hashlib.md5(content).hexdigest()}"')
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_PUT = do_DELETE = _serve


@contextmanager
def aws_stand_in():
    """Yields the server, which gets all of this process's S3 requests, whatever host they name."""
    send, look_up = URLLib3Session.send, socket.getaddrinfo

    def send_here(session, request):
        url = urlsplit(request.url)
        here = url._replace(scheme="http", netloc=f"127.0.0.1:{server.server_port}").geturl()
        headers = {**request.headers, "Host": url.netloc}
        return send(
            session,
            type(request)(request.method, here, headers, request.body, request.stream_output),
        )

    def only_loopback(host, *arguments, **options):
        assert host == "127.0.0.1"
        return look_up(host, *arguments, **options)

    with (
        ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server,
        mock.patch.object(URLLib3Session, "send", send_here),
        mock.patch.object(socket, "getaddrinfo", only_loopback),
    ):
        server.objects, server.refusals, server.answer_to_conditions = {}, {}, None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
