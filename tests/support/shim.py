"""Stands in for `nextprobe` in a shell script. `forks.forking_program` runs the command for it.

It runs without site packages, to start quickly.
"""

import json
import os
import signal
import socket
import sys
from pathlib import Path

FORWARDED = (signal.SIGINT, signal.SIGTERM)

address, *arguments = sys.argv[1:]
with socket.socket(socket.AF_UNIX) as connection:
    connection.connect(address)
    socket.send_fds(connection, [b"\0"], [0, 1, 2])
    call = {"arguments": arguments, "environment": dict(os.environ), "folder": str(Path.cwd())}
    signal.pthread_sigmask(signal.SIG_BLOCK, FORWARDED)
    connection.sendall(json.dumps(call).encode() + b"\n")
    for forwarded in FORWARDED:
        signal.signal(forwarded, lambda number, _: connection.sendall(b"%d\n" % number))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, FORWARDED)
    sys.exit(connection.recv(1)[0])
