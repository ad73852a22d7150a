"""The user's command, and how a component's address gets into it."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import NamedTuple

from nextprobe.formats.addresses import endpoint, host_of, prefix_length
from nextprobe.problems import InvalidInput, quoted

_PLACEHOLDER = re.compile(r"\{(address|host|port|ports|ip_version)\}")
_OPTION_MARKS = ("-", "+", "@")  # `dig` takes +option, and many programs take @file.
_SHELLS = frozenset({"sh", "ash", "bash", "dash", "ksh", "zsh", "csh", "tcsh", "fish"})
_SCRIPT_FLAG = re.compile(r"-[a-z]*c[a-z]*")
_OURS = "NEXTPROBE_"


class Target(NamedTuple):
    component: str
    address: str
    expected_ports: Sequence[str] = ()
    """As the service writes them: `22/tcp`, `8000-8100/tcp`."""


class Invocation(NamedTuple):
    arguments: list[str]
    environment: dict[str, str]
    address: str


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
        self.arguments = list(arguments)
        self._environment = _without_secrets(environment, token)

    def aim(self, target: Target) -> Invocation:
        """Raises `InvalidInput` if the address is unsafe, or lacks a part that is needed."""
        address = target.address
        if any(
            text.lstrip().startswith(_OPTION_MARKS) for text in (address, endpoint(address).host)
        ):
            raise InvalidInput(f"the address {quoted(address)} could be read as an option")
        parts = {"address": address, **_host_and_port(address)}
        parts["ports"] = _port_numbers([parts["port"], *target.expected_ports])
        parts["ip_version"] = "6" if _is_ipv6(address) else "4"

        def part(placeholder: re.Match[str]) -> str:
            # `{ports}` adds to a list, as in `-p 1-1024,{ports}`, and so may be empty.
            if not parts[placeholder[1]] and placeholder[1] != "ports":
                raise InvalidInput(f"the address {quoted(address)} has no {placeholder[1]}")
            return parts[placeholder[1]]

        named = {f"{_OURS}{name.upper()}": value for name, value in parts.items()}
        return Invocation(
            [_PLACEHOLDER.sub(part, argument) for argument in self.arguments],
            self._environment | named | {f"{_OURS}COMPONENT": target.component},
            address,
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


def _port_numbers(ports: Sequence[str]) -> str:
    return ",".join(dict.fromkeys(port.partition("/")[0] for port in ports if port))


def _is_ipv6(address: str) -> bool:
    return ":" in (host_of(address) or "")


def _host_and_port(address: str) -> dict[str, str]:
    """A part that is missing is empty. A network has no host."""
    host = host_of(address)
    if host is None or prefix_length(host) is not None:
        return {"host": "", "port": ""}
    return {"host": host, "port": str(endpoint(address).port or "")}
