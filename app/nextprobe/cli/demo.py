"""The `demo` command."""

import signal
from contextlib import suppress
from typing import Annotated

import typer


def demo(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
) -> None:
    """Serve the dashboard for a simulated fleet. Nothing is contacted, and nothing is kept."""
    from nextprobe.api import logs, server
    from nextprobe.demo.clock import SPEED, DemoClock
    from nextprobe.demo.runtime import empty_service, simulated_fleet

    logs.configure_logging("warning")
    # Until the server takes them over, signals are only noted. An exception at just any point
    # could be swallowed, or keep the database from being deleted.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))

    def is_stopped() -> bool:
        return bool(signals)

    clock = DemoClock()
    with (
        suppress(KeyboardInterrupt),
        empty_service(clock) as service,
        server.open_socket(service, "127.0.0.1", port) as listener,
        # Last, so that a busy port is refused at once.
        simulated_fleet(service, clock, is_stopped),
    ):
        typer.echo(f"Open {server.url_of(listener)}")
        typer.echo(f"The fleet and its probes are simulated, and time runs {SPEED} times as fast.")
        typer.echo("Ctrl-C stops the demo and deletes its database.")
        server.serve(service, listener, is_stopped)
