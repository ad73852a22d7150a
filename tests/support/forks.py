"""`nextprobe` as a real process that starts in a tenth of the time.

Most of a start goes to imports. So each process is forked from one that has done only those.
"""

import io
import json
import multiprocessing
import os
import shlex
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.reduction import DupFd
from operator import methodcaller
from pathlib import Path
from socketserver import StreamRequestHandler, ThreadingUnixStreamServer
from tempfile import TemporaryDirectory

_SHIM = Path(__file__).with_name("shim.py")

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload([__name__, "tests.support.preloaded"])


class Forked:
    """As much of `subprocess.Popen` as the tests use. `streams` maps 0, 1 or 2 to an open file."""

    def __init__(self, arguments, environment, folder, streams):
        self.args = list(map(str, arguments))
        passed = {number: _Passed(file) for number, file in streams.items()}
        self._process = _forks.Process(
            target=_run, args=(self.args, environment, folder, passed), daemon=True
        )
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@contextmanager
def forking_program():
    """A folder for the `PATH`, whose `nextprobe` is forked."""
    with (
        TemporaryDirectory() as folder,
        ThreadingUnixStreamServer(f"{folder}/socket", _ShimHandler) as server,
    ):
        command = [sys.executable, "-I", "-S", str(_SHIM), server.server_address]
        program = Path(folder, "nextprobe")
        program.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        program.chmod(0o755)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield folder
        finally:
            server.shutdown()


class _ShimHandler(StreamRequestHandler):
    def handle(self):
        _, descriptors, *_ = socket.recv_fds(self.connection, 1, 3)
        with ExitStack() as stack:
            files = [stack.enter_context(io.FileIO(each)) for each in descriptors]
            process = Forked(**json.loads(self.rfile.readline()), streams=dict(enumerate(files)))
        signals = threading.Thread(target=self._forward_signals, args=(process,))
        signals.start()
        code = process.wait()
        with suppress(ConnectionError):
            self.wfile.write(bytes([code if code >= 0 else 128 - code]))
        signals.join()

    def _forward_signals(self, process):
        with suppress(ConnectionError):
            for line in self.rfile:
                process.send_signal(int(line))
        process.kill()  # in case the shim was killed


class _Passed:
    """An open file, which arrives in the new process as a descriptor."""

    def __init__(self, file):
        self._descriptor = file.fileno()

    def __reduce__(self):
        return methodcaller("detach"), (DupFd(self._descriptor),)


def _run(arguments, environment, folder, streams):
    from tests.support.preloaded import main

    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    for number, descriptor in streams.items():
        os.dup2(descriptor, number)
        os.close(descriptor)
    if 0 in streams:
        sys.stdin = os.fdopen(0)
    sys.argv = ["nextprobe", *arguments]
    main()
