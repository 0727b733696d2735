"""A loopback HTTP proxy that makes a share of the requests fail, in each way a network can."""

import http.client
import random
import threading
from collections import Counter
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.servers.processes import LOOPBACK

FAULTS = ("503", "request dropped", "answer dropped", "answer cut")
_BUSY = b"<Error><Code>ServiceUnavailable</Code><Message>Please try again</Message></Error>"


class Proxy(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, upstream):
        super().__init__((LOOPBACK, 0), _Relay)
        self.upstream, self.url = upstream, f"http://{LOOPBACK}:{self.server_port}"
        self.fail(0)

    def fail(self, share, seed=0):
        """From now on fail this share of requests, and count afresh."""
        self.share, self.random, self.counts, self.requests = share, random.Random(seed), Counter(), []
        self.ignored_uploads = 0  # so many of the next get no answer at all

    @property
    def failed(self):
        return sum(self.counts[fault] for fault in FAULTS)

    def handle_error(self, request, client_address):
        """Clients get killed on purpose, so a broken connection is no news."""


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle_expect_100(self):
        if not self.server.ignored_uploads:
            return super().handle_expect_100()
        self.server.ignored_uploads -= 1
        self.rfile.read()  # until the client gives up
        self.close_connection = True
        return False

    def relay(self):
        proxy, length = self.server, int(self.headers.get("Content-Length", 0))
        body = self.rfile.read(length)
        fault = proxy.random.choice(FAULTS) if proxy.random.random() < proxy.share else None
        proxy.counts[fault] += 1
        proxy.requests.append((self.command, self.path, self.headers.get("Range")))
        if fault == "request dropped" or len(body) < length:
            self.close_connection = True
        elif fault == "503":
            self.answer(503, [("Content-Length", len(_BUSY))], _BUSY)
        else:
            status, headers, content = self.forward(body)
            self.close_connection = fault is not None
            if fault is None or (fault == "answer cut" and content):
                self.answer(status, headers, content[: len(content) // 2] if fault else content)

    def forward(self, body):
        """The Host header stays the proxy's, since the request's signature covers it."""
        headers = {name: value for name, value in self.headers.items() if name.lower() != "expect"}
        with closing(http.client.HTTPConnection(LOOPBACK, self.server.upstream, timeout=60)) as upstream:
            upstream.request(self.command, self.path, body, headers)
            response = upstream.getresponse()
            content = response.read()
        own = "transfer-encoding", "connection", "keep-alive"  # relayed, they would keep a cut answer open
        kept = [pair for pair in response.getheaders() if pair[0].lower() not in own]
        if response.getheader("Content-Length") is None:
            kept.append(("Content-Length", len(content)))
        return response.status, kept, content

    def answer(self, status, headers, content):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


@contextmanager
def faulty_proxy(upstream):
    with Proxy(upstream) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()


@contextmanager
def answering(status_of):
    """A server that gives each path the status `status_of(path)`: its URL, and the paths asked for."""
    asked = []

    class Handler(_Relay):
        def reply(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            asked.append(self.path)
            self.answer(status_of(self.path), [("Content-Length", 2)], b"{}")

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = reply

    with faulty_proxy(None) as server:
        server.RequestHandlerClass = Handler
        yield server.url, asked
