"""`nextprobe demo` as a real process."""

import re
import subprocess
from contextlib import contextmanager

from tests.support.servers import NEXTPROBE, environment


@contextmanager
def launched_demo(folder, port=0, **settings):
    """Its working folder and its temporary folder are both `folder`."""
    with subprocess.Popen(
        [*NEXTPROBE, "demo", "--port", str(port)],
        env=environment(**settings) | {"TMPDIR": str(folder)},
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def announced_url(process):
    line = process.stdout.readline()
    assert line, process.stderr.read()
    return re.fullmatch(r"Open (http://127\.0\.0\.1:\d+)\n", line)[1]
