"""Commands that work on the database itself."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from nextprobe.problems import Unavailable


def serve(
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but loopback needs a key.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
) -> None:
    """Migrate the database and serve the API and the dashboard."""
    from nextprobe.api import logs, server
    from nextprobe.service.runtime import Service
    from nextprobe.settings import Settings
    from nextprobe.storage.failures import DatabaseUnavailable

    settings = Settings.load()
    logs.configure_logging("error")  # A failure to start is one plain line.
    try:
        service = Service(settings)
    except DatabaseUnavailable as error:
        raise Unavailable(f"cannot use NEXTPROBE_DATABASE_URL: {error.cause}") from None
    logs.configure_logging(settings.log_level)
    with closing(service), server.open_socket(service, host, port) as listener:
        server.serve(service, listener)


def backup(target: Annotated[Path, typer.Argument(help="The file to create.")]) -> None:
    """Copy the SQLite database, also while the service runs."""
    from nextprobe.settings import Settings
    from nextprobe.storage.backup import back_up

    back_up(Settings.load().database_url.get_secret_value(), target)
    typer.echo(f"Wrote {target}")
