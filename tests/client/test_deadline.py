"""The limit on a whole attempt, and settings in the environment that cannot be used."""

import socket
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from nextprobe.client import Client, NextprobeError, ServiceUnavailable
from tests.support.ports import free_port

EMPTY_PAGE = b'HTTP/1.1 200 OK\r\nContent-Length: 13\r\n\r\n{"items": []}'


@contextmanager
def dribbling(start):
    """Answers one request at once. The next, on the same connection, never ends."""

    def serve():
        with suppress(OSError), listener.accept()[0] as connection:
            for answer in (EMPTY_PAGE, start):
                connection.recv(65536)
                connection.sendall(answer)
            while True:
                time.sleep(0.05)
                connection.sendall(b"x")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"


@pytest.mark.timeout(60)
@pytest.mark.parametrize(
    "start", [b"HTTP/1.1 200 OK\r\nServer: ", b"HTTP/1.1 200 OK\r\nContent-Length: 9999999\r\n\r\n"]
)
def test_a_server_that_dribbles_its_answer_does_not_outlast_the_timeout(start):
    with dribbling(start) as url, Client(url, timeout=1, retries=0) as client:
        assert list(client.pools()) == []
        with pytest.raises(ServiceUnavailable, match="timed out"):
            list(client.pools())


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("ALL_PROXY", "ftp://user:secret@127.0.0.1:1"),
        ("ALL_PROXY", "http://user:secret@127.0.0.1:port"),
        ("NO_PROXY", "[::1]:x:y,a:b"),
        ("SSL_CERT_FILE", "/no/such/file"),
    ],
)
def test_an_odd_variable_is_named_and_not_quoted(monkeypatch, variable, value):
    monkeypatch.delenv(variable.lower(), raising=False)
    monkeypatch.setenv(variable, value)
    with pytest.raises(NextprobeError, match=variable) as caught:
        Client("https://nextprobe.test")
    assert "secret" not in str(caught.value)
    Client(f"http://127.0.0.1:{free_port()}").close()  # Loopback uses none of them.
