"""Ansible inventories: INI, YAML, and the JSON of `ansible-inventory --list`."""

import re
import shlex
from typing import Any

from nextprobe.formats.inventory.ansible_groups import Groups, wanted_variables
from nextprobe.formats.inventory.columns.headers import FIELDS, IDENTIFYING
from nextprobe.formats.inventory.results import Inventory
from nextprobe.formats.limits import Limits
from nextprobe.formats.tables import header_key
from nextprobe.problems import InvalidInput, quoted

_SNIFFED = 65_536
_SECTION = re.compile(r"\[([^:\]\s]+)(?::(\w+))?\]\s*(?:#.*)?")
_INI = re.compile(
    r"^[ \t]*+(?:\[[^:\]\s]++(?::(?:vars|children))?\][ \t]*+(?:#.*+)?\r?$"
    r"|[^\s,;#]++(?:[ \t]++\w++=\S*+)*?[ \t]++ansible_\w++=)",
    re.MULTILINE,
)
_GROUP_PARTS = frozenset({"hosts", "children", "vars"})


def is_ini(text: str) -> bool:
    return bool(_INI.search(text, 0, _SNIFFED)) and not _starts_as_table(text)


def _starts_as_table(text: str) -> bool:
    lines = (line.strip() for line in text[:_SNIFFED].splitlines())
    first = next((line for line in lines if line and line[0] not in "#;"), "")
    return bool(re.match(r"[^=#]*[,;|]", first) or ("\t" in first and "=" not in first))


def read_ini(text: str, limits: Limits) -> Inventory:
    tree, group, part = Groups(limits), "ungrouped", "hosts"
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if not line or line[0] in "#;":
            continue
        try:
            if section := _SECTION.fullmatch(line):
                group, part = section[1], section[2] or "hosts"
                if part not in _GROUP_PARTS:
                    raise InvalidInput(f"a section is hosts, children or vars, not {quoted(part)}")
            elif part == "vars":
                name, _, value = map(str.strip, line.partition("="))
                tree.variables[group] |= wanted_variables({name: value.strip("\"'")})
            elif part == "children":
                tree.parents[line.split()[0]].add(group)
            else:
                pattern, *settings = _words(line)
                if not all("=" in setting for setting in settings) or "=" in pattern:
                    raise InvalidInput("expected a host, and then only NAME=VALUE")
                tree.add_hosts(pattern, group, dict(s.partition("=")[::2] for s in settings))
        except ValueError as error:
            raise InvalidInput(f"line {number} of the Ansible inventory: {error}") from None
    return tree.inventory()


def _words(line: str) -> list[str]:
    return shlex.split(line, comments=True) if re.search(r"""["'#\\]""", line) else line.split()


def is_inventory(document: object) -> bool:
    if not isinstance(document, dict) or "id" in document or document.keys() <= set(FIELDS):
        return False
    if len(document) > 1 and all(isinstance(hosts, list) for hosts in document.values()):
        return all(
            isinstance(host, str) for hosts in document.values() for host in hosts
        ) and not any(header_key(name) in IDENTIFYING for name in document)
    groups = [
        value for name, value in document.items() if name != "_meta" and isinstance(value, dict)
    ]
    return "_meta" in document or any(group and group.keys() <= _GROUP_PARTS for group in groups)


def read_document(document: dict[str, Any], limits: Limits) -> Inventory:
    tree = Groups(limits)
    for name, group in document.items():
        if name != "_meta":
            _read_group(tree, name, group)
    for name, variables in _members(_members(document.get("_meta")).get("hostvars")).items():
        tree.set_variables(name, _members(variables))
    return tree.inventory()


def _read_group(tree: Groups, name: str, group: object) -> None:
    parts = {"hosts": group} if isinstance(group, list) else _members(group)
    if unknown := parts.keys() - _GROUP_PARTS:
        raise InvalidInput(
            f"the Ansible group {quoted(name)} has {quoted(min(unknown))}; "
            "expected hosts, children or vars"
        )
    tree.variables[name] |= wanted_variables(_members(parts.get("vars")))
    for pattern, variables in _members(parts.get("hosts")).items():
        tree.add_hosts(pattern, name, _members(variables))
    for child, content in _members(parts.get("children")).items():
        tree.parents[child].add(name)
        _read_group(tree, child, content)


def _members(value: object) -> dict[str, Any]:
    """A mapping with YAML's `<<` applied. A name, or a list of names, has no values."""
    if isinstance(value, dict):
        bases = value.get("<<", [])
        merged: dict[str, Any] = {}
        for base in reversed(bases if isinstance(bases, list) else [bases]):
            merged |= _members(base)
        return merged | {name: member for name, member in value.items() if name != "<<"}
    names = value if isinstance(value, list) else [value]
    return {name: None for name in names if isinstance(name, str) and name not in ("", "~", "null")}
