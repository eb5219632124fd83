"""An HTTP server on loopback that keeps what it is sent."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

from tests.service.running import eventually

SECRET = "whsec_" + "c2VjcmV0" * 5


class Receiver(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.address}/hook"
        self.status, self.requests, self.refused = 200, [], 0
        # A test may set this to answer by the body, with a status, headers and a reply.
        self.answer = lambda body: (self.status, {}, b"")

    def webhooks(self, prefix=""):
        """By id. Raises if a signature is wrong."""
        bodies = {h["webhook-id"]: Webhook(SECRET).verify(b, h) for h, b in list(self.requests)}
        return [body for body in bodies.values() if body["type"].startswith(prefix)]

    def bodies(self):
        return [json.loads(body) for _, body in list(self.requests)]

    async def until(self, condition):
        async def holds():
            return condition()

        return await eventually(holds)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        status, headers, reply = self.server.answer(body)
        if status == 200:
            self.server.requests.append(({k.lower(): v for k, v in self.headers.items()}, body))
        else:
            self.server.refused += 1
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply)

    def log_message(self, *_):
        pass


@contextmanager
def receiving():
    with Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()
