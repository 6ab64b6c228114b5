"""An HTTP CONNECT proxy between one role and the local brokers, whose connections can be cut."""

import socket
import socketserver
import threading
from contextlib import suppress


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 64

    def __init__(self, ports):
        super().__init__(("127.0.0.1", 0), _Tunnel)
        self.ports, self.sockets, self.flowing = ports, set(), threading.Event()
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.flowing.set()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def cut(self):
        for one in list(self.sockets):
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)


class _Tunnel(socketserver.BaseRequestHandler):
    def handle(self):
        head = b""
        with suppress(OSError):
            while not head.endswith(b"\r\n\r\n"):
                if not (more := self.request.recv(1024)):
                    return
                head += more
            if (port := int(head.split()[1].rpartition(b":")[2])) not in self.server.ports:
                return
            with socket.create_connection(("127.0.0.1", port)) as broker:
                self.request.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                self.server.sockets |= (ends := {self.request, broker})
                back = threading.Thread(target=self._pump, args=(broker, self.request), daemon=True)
                back.start()
                self._pump(self.request, broker)
                back.join()
                self.server.sockets -= ends

    def _pump(self, source, sink):
        """While the relay does not flow, bytes wait here. They may arrive long after their time."""
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                self.server.flowing.wait()
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
