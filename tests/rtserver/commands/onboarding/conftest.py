import socketserver
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from rtserver.commands.onboarding import calibrations

LOGIN = b"bWU6czNjcjN0JUAvIg=="  # me:s3cr3t%@/"


class Upstream(socketserver.ThreadingTCPServer):
    """A caster on loopback. It sends a mountpoint's bytes at once, and then keeps the connection open."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.mounts, self.table = {}, []
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.url = f'ntrip://me:s3cr3t%25@/"@{self.address}'


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        request = b"".join(iter(lambda: self.rfile.readline().strip(), b""))
        mount = b"".join(request.split(b" ")[1:2]).decode()[1:]
        with suppress(OSError):
            if mount not in self.server.mounts:
                lines = ["SOURCETABLE 200 OK", "", *self.server.table, "ENDSOURCETABLE", ""]
                self.wfile.write("\r\n".join(lines).encode())
            elif LOGIN not in request:
                self.wfile.write(b"HTTP/1.0 401 Unauthorized\r\n\r\n")
            else:
                self.wfile.write(b"ICY 200 OK\r\n" + self.server.mounts[mount])
                self.rfile.read()


@pytest.fixture
def upstream():
    with Upstream() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


class _Files(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        content = self.server.files.get(self.path, b"")
        self.send_response(200 if content else 404)
        self.send_header("Content-Length", self.server.length or len(content))
        self.end_headers()
        self.wfile.write(content)


@pytest.fixture(autouse=True)
def web(monkeypatch):
    """A web server on loopback. It stands in for the IGS in every test, so that none can reach that."""
    with HTTPServer(("127.0.0.1", 0), _Files) as server:
        server.files, server.asked, server.length = {}, [], None
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(calibrations, "IGS_ANTEX", f"{server.url}/igs20.atx")
        monkeypatch.setenv("no_proxy", "*")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()
