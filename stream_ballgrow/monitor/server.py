"""A small read-only HTTP server."""

import json
import re
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple

from stream_ballgrow.errors import InputError


class Response(NamedTuple):
    status: int
    content_type: str
    body: bytes

    @staticmethod
    def json(value: object, status: int = 200) -> "Response":
        return Response(status, "application/json", json.dumps(value).encode() + b"\n")


Routes = dict[str, Callable[[], Response]]


@contextmanager
def listening(address: str | None, routes: Routes) -> Iterator[str | None]:
    """Serve `routes`, which may grow later. Gives the URL, or None if there is no address."""
    if address is None:
        yield None
        return
    family, where = _parse(address)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_HEAD(self) -> bytes:
            route = routes.get(self.path.partition("?")[0])
            response = route() if route else Response.json({"paths": list(routes)}, 404)
            self.send_response(response.status)
            self.send_header("Content-Type", response.content_type)
            self.send_header("Content-Length", str(len(response.body)))
            self.send_header("Cache-Control", "no-store")
            self.send_header("X-Content-Type-Options", "nosniff")
            self.end_headers()
            return response.body

        def do_GET(self) -> None:
            with suppress(ConnectionError):
                self.wfile.write(self.do_HEAD())

        def log_message(self, *_: Any) -> None:
            """A line for every scrape would drown the log."""

    class Server(socketserver.ThreadingTCPServer):
        address_family = family
        allow_reuse_address = daemon_threads = True
        request_queue_size = socket.SOMAXCONN  # The default of 5 drops most of a burst.

    try:
        server = Server(where, Handler)
    except OSError as error:
        raise InputError(f"--listen {address} cannot be used: {error.strerror}.") from None
    threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
    try:
        host, port = server.server_address[:2]
        shown = f"[{host!s}]" if family == socket.AF_INET6 else str(host)
        yield address if family == socket.AF_UNIX else f"http://{shown}:{port}"
    finally:
        server.shutdown()
        server.server_close()


def reachable(url: str | None) -> str | None:
    """A server's URL as others can use it. None for a Unix socket."""
    if url is None or url.startswith("unix:"):
        return None
    return re.sub(r"//(0\.0\.0\.0|\[::\]):", f"//{socket.gethostname()}:", url)


def _parse(address: str) -> tuple[socket.AddressFamily, Any]:
    if address.startswith("unix:"):
        return socket.AF_UNIX, address.removeprefix("unix:")
    match = re.fullmatch(r"(?:\[(.+)\]:|([^:]*):)?(\d{1,5})", address)
    if not match or int(match[3]) > 65535:
        raise InputError(f"--listen is {address!r}: expected PORT or HOST:PORT.")
    family = socket.AF_INET6 if match[1] else socket.AF_INET
    return family, (match[1] or match[2] or "127.0.0.1", int(match[3]))
