"""A TCP proxy on loopback that can stop forwarding, as a sick load balancer does."""

import socket
import threading
from contextlib import suppress


class Proxy:
    """While it stalls, connections stay open and the kernel answers their keepalives."""

    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.stalled = threading.Event()
        self._forwarding, self._resumed = threading.Event(), threading.Event()
        self._forwarding.set()
        self._marker, self._sockets = None, [self._listener]
        threading.Thread(target=self._accept, daemon=True).start()

    def stall(self):
        """Every connection, new ones too."""
        self._forwarding.clear()

    def stall_after(self, marker):
        """One connection only: the next whose client sends these bytes gets no answer to them."""
        self._marker = marker

    def resume(self):
        self._forwarding.set()
        self._resumed.set()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.resume()
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server, is_marked = socket.create_connection(self._target), threading.Event()
                self._sockets += [client, server]
                for ends in ((client, server), (server, client)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(
                        target=self._pump, args=(*ends, is_marked), daemon=True
                    ).start()

    def _pump(self, source, sink, is_marked):
        with suppress(OSError):
            while True:
                data = source.recv(65536)
                self._forwarding.wait()
                if is_marked.is_set():
                    self._resumed.wait()
                if not data:
                    return sink.shutdown(socket.SHUT_WR)
                if self._marker and self._marker in data:
                    self._marker = None
                    is_marked.set()
                    self.stalled.set()
                sink.sendall(data)
        return None
