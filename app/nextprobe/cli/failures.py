"""Exit codes, and a single line of advice for each failure."""

import re
from enum import IntEnum

import typer

from nextprobe.problems import Problem


class ExitCode(IntEnum):
    REFUSED = 1
    USAGE = 2
    UNAVAILABLE = 3
    DENIED = 4
    NOT_FOUND = 5
    PARTLY_DONE = 6
    CHECK_FAILED = 7
    # What a shell reports for a program that SIGINT or SIGPIPE ended.
    INTERRUPTED = 130
    CLOSED_PIPE = 141


_MISSING = re.compile(r"there is no (pool|component|finding|key) ")
_SETTABLE = ("pool", "component")
_QUERY_OPTION = re.compile(r"\b(map|cost|encoding|decimal)=(?=HEADER|WORD|cp1251|point|comma)")


def explain(error: BaseException) -> tuple[str, int] | None:
    """The line to print and the exit code. None for a bug, whose traceback is worth having."""
    match error:
        case KeyboardInterrupt():
            return "", ExitCode.INTERRUPTED
        case typer.Abort():
            return "cancelled; nothing was changed", ExitCode.REFUSED
        case typer.TyperException():
            return _usage(error), error.exit_code
        case Problem():
            return str(error), ExitCode.REFUSED
        case OSError(filename=name, strerror=cause):
            line = f"{name}: {cause}; check the path" if name else cause or str(error)
            return line, ExitCode.REFUSED
    return _from_client(error)


def as_options(message: str) -> str:
    """The service's advice names query parameters. Here they are options."""
    return _QUERY_OPTION.sub(r"--\1 ", message.replace("send move=true", "add --move"))


def _usage(error: typer.TyperException) -> str:
    """Empty where Typer has printed the help instead."""
    message = " ".join(error.format_message().split())
    context = getattr(error, "ctx", None)
    if not (message and context):
        return message
    stop = "" if message.endswith((".", "?", ")")) else "."
    return f"{message}{stop} See `{context.command_path} --help`."


def _from_client(error: BaseException) -> tuple[str, int] | None:
    from nextprobe import client

    match error:
        case client.ServiceUnavailable() if "its log" in str(error):
            return str(error), ExitCode.UNAVAILABLE
        case client.ServiceUnavailable():
            advice = "check that `nextprobe serve` runs there, or set NEXTPROBE_URL"
            return f"{error}; {advice}", ExitCode.UNAVAILABLE
        case client.AccessDenied(status=401):
            cause = "unknown or revoked" if "revoked" in error.detail else "missing"
            return f"the key is {cause}; set NEXTPROBE_TOKEN to a valid one", ExitCode.DENIED
        case client.AccessDenied():
            return f"{error}; set NEXTPROBE_TOKEN to a key that may", ExitCode.DENIED
        case client.NotFound():
            return _not_found(error.detail), ExitCode.NOT_FOUND
        case client.NextprobeError():
            return as_options(str(error)), ExitCode.REFUSED
    return None


def _not_found(detail: str) -> str:
    if "no such route" in detail:
        return "the service has no such route; check NEXTPROBE_URL, and that the versions match"
    missing = _MISSING.search(detail)
    if missing is None:
        return detail
    kind = missing[1]
    creation = f", or create it with `nextprobe {kind}s set`" if kind in _SETTABLE else ""
    return f"{detail.removeprefix(f'{kind}: ')}; see `nextprobe {kind}s list`{creation}"
