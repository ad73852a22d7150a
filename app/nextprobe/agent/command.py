"""The user's command, and how a component's address gets into it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

from nextprobe.formats.addresses import endpoint, host_of, prefix_length
from nextprobe.problems import InvalidInput, quoted

_PLACEHOLDER = re.compile(r"\{(address|host|port)\}")
_OPTION_MARKS = ("-", "+", "@")  # `dig` takes +option, and many programs take @file.
_SHELLS = frozenset({"sh", "ash", "bash", "dash", "ksh", "zsh", "csh", "tcsh", "fish"})
_SCRIPT_FLAG = re.compile(r"-[a-z]*c[a-z]*")
_OURS = "NEXTPROBE_"


class Invocation(NamedTuple):
    arguments: list[str]
    environment: dict[str, str]


class Command:
    def __init__(
        self, arguments: Sequence[str], environment: Mapping[str, str], token: str | None
    ) -> None:
        if _PLACEHOLDER.search(arguments[0]):
            raise InvalidInput("command: an address may not choose the program")
        if any(map(_PLACEHOLDER.search, _shell_scripts(arguments))):
            raise InvalidInput(
                "command: a shell would run the address as code; "
                'write "$NEXTPROBE_ADDRESS" in the script instead'
            )
        self._arguments = arguments
        self._environment = _without_secrets(environment, token)

    def aim(self, component: str, address: str) -> Invocation:
        """Raises `InvalidInput` if the address is unsafe, or lacks a part that is needed."""
        if any(
            text.lstrip().startswith(_OPTION_MARKS) for text in (address, endpoint(address).host)
        ):
            raise InvalidInput(f"the address {quoted(address)} could be read as an option")
        parts = {"address": address, **_host_and_port(address)}

        def part(placeholder: re.Match[str]) -> str:
            if not parts[placeholder[1]]:
                raise InvalidInput(f"the address {quoted(address)} has no {placeholder[1]}")
            return parts[placeholder[1]]

        named = {f"{_OURS}{name.upper()}": value for name, value in parts.items()}
        return Invocation(
            [_PLACEHOLDER.sub(part, argument) for argument in self._arguments],
            self._environment | named | {f"{_OURS}COMPONENT": component},
        )


def _shell_scripts(arguments: Sequence[str]) -> list[str]:
    """The script of each `sh -c`, also behind a wrapper such as `sudo` or `env`."""
    scripts, in_shell, script_follows = [], False, False
    for argument in arguments:
        if script_follows and not argument.startswith("-"):
            scripts.append(argument)
            in_shell = script_follows = False
        elif in_shell and _SCRIPT_FLAG.fullmatch(argument):
            script_follows = True
        else:
            in_shell |= PurePath(argument).name in _SHELLS
    return scripts


def _without_secrets(environment: Mapping[str, str], token: str | None) -> dict[str, str]:
    """Without our settings, and without any other variable that holds a copy of a token."""
    held = [token, environment.get(f"{_OURS}TOKEN"), environment.get(f"{_OURS}ADMIN_TOKEN")]
    return {
        name: value
        for name, value in environment.items()
        if not name.upper().startswith(_OURS) and not any(t and t in value for t in held)
    }


def _host_and_port(address: str) -> dict[str, str]:
    """A part that is missing is empty. A network has no host."""
    host = host_of(address)
    if host is None or prefix_length(host) is not None:
        return {"host": "", "port": ""}
    return {"host": host, "port": str(endpoint(address).port or "")}
