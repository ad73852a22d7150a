"""Runs one check in a process group of its own, and leaves nothing of the group behind."""

import os
import selectors
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto

from nextprobe.agent.command import Invocation

Sink = Callable[[bytes], None]

_TICK = 0.1
_GRACE = 2.0
_CHUNK = 2**16
_CHUNKS_IN_A_FULL_PIPE = 16


class Cut(Enum):
    """Why the agent ended a check."""

    TIMED_OUT = auto()
    STOPPED = auto()


def run(
    invocation: Invocation, timeout: float, stop: threading.Event, stdout: Sink, stderr: Sink
) -> int | Cut:
    """The exit code, negative for a signal. Raises `OSError` if the program cannot be started."""
    process = subprocess.Popen(
        invocation.arguments,
        env=invocation.environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
    )
    assert process.stdout and process.stderr
    with process.stdout, process.stderr, selectors.DefaultSelector() as pipes:
        try:
            pipes.register(process.stdout, selectors.EVENT_READ, stdout)
            pipes.register(process.stderr, selectors.EVENT_READ, stderr)
            ending = _watch(process, pipes, time.monotonic() + timeout, stop)
        finally:
            _end_group(process)
        # Not until the end of file: a daemon that left the group can hold a pipe open for ever.
        for _ in range(_CHUNKS_IN_A_FULL_PIPE):
            _read(pipes, 0)
    return ending


def _watch(
    process: subprocess.Popen[bytes],
    pipes: selectors.BaseSelector,
    deadline: float,
    stop: threading.Event,
) -> int | Cut:
    while (code := process.poll()) is None:
        if stop.is_set():
            return Cut.STOPPED
        if time.monotonic() >= deadline:
            return Cut.TIMED_OUT
        if pipes.get_map():
            _read(pipes, _TICK)
        else:
            _wait(process, _TICK)
    return code


def _read(pipes: selectors.BaseSelector, patience: float) -> None:
    for pipe, _ in pipes.select(patience):
        if chunk := os.read(pipe.fd, _CHUNK):
            pipe.data(chunk)
        else:
            pipes.unregister(pipe.fileobj)


def _end_group(process: subprocess.Popen[bytes]) -> None:
    """SIGTERM comes first, since `sudo` can pass that on and cannot pass on SIGKILL."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, number)
        _wait(process, _GRACE)


def _wait(process: subprocess.Popen[bytes], patience: float) -> None:
    with suppress(subprocess.TimeoutExpired):
        process.wait(patience)
