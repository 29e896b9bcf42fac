"""A proxy on loopback, through which the tests' S3 server behaves as other makes do."""

import http.client
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

KINDS = ("standard", "ceph", "refusing", "ignoring", "never matching")
_CONDITIONS = {"if-match", "if-none-match"}
_NOT_PASSED_ON = {"authorization", "host", "expect", "x-amz-date", "x-amz-content-sha256"}


def _refusal(kind, headers):
    """The status and the code with which this kind of server answers a PUT, if it refuses it."""
    if kind == "ceph" and '"' in headers.get("if-match", ""):
        return 412, "PreconditionFailed"
    if kind == "never matching" and "if-match" in headers:
        return 412, "PreconditionFailed"
    if kind == "refusing" and _CONDITIONS & headers.keys():
        return 501, "NotImplemented"
    if kind == "without checksums" and any("checksum" in name for name in headers):
        return 400, "XAmzContentSHA256Mismatch"
    return None


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def answer(self, status, headers, body):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def relay(self):
        kind, settings = self.server.kind, self.server.settings
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        if self.command == "PUT" and (refusal := _refusal(kind, headers)):
            text = f"<Error><Code>{refusal[1]}</Code><Message>No</Message></Error>".encode()
            return self.answer(refusal[0], [("Content-Length", len(text))], text)
        dropped = _NOT_PASSED_ON | (_CONDITIONS if kind == "ignoring" else set())
        headers = {name: value for name, value in headers.items() if name not in dropped}
        request = AWSRequest(self.command, settings["AWS_ENDPOINT_URL"] + self.path, headers, body)
        keys = Credentials(settings["AWS_ACCESS_KEY_ID"], settings["AWS_SECRET_ACCESS_KEY"])
        S3SigV4Auth(keys, "s3", settings["AWS_DEFAULT_REGION"]).add_auth(request)
        host = settings["AWS_ENDPOINT_URL"].removeprefix("http://")
        with closing(http.client.HTTPConnection(host)) as connection:
            connection.request(self.command, self.path, body, dict(request.headers))
            reply = connection.getresponse()
            content = reply.read()
        kept = [pair for pair in reply.getheaders() if pair[0] != "Transfer-Encoding"]
        if reply.getheader("Content-Length") is None:
            kept.append(("Content-Length", len(content)))
        return self.answer(reply.status, kept, content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


@contextmanager
def proxy(server, kind):
    """Yields the proxy's address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as front:
        front.kind, front.settings = kind, server.environment
        threading.Thread(target=front.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{front.server_port}"
        finally:
            front.shutdown()
