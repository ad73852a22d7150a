"""Ansible inventories: INI, YAML, and the JSON of `ansible-inventory --list`.

Of the variables only `ansible_host` is read. Others hold passwords, and must not become labels.
"""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from nextprobe.formats.inventory.ranges import is_range, members
from nextprobe.formats.inventory.results import Inventory
from nextprobe.formats.inventory.rows import Record
from nextprobe.formats.limits import Limits
from nextprobe.problems import InvalidInput, TooLarge, quoted

_SNIFFED = 65_536
_YAML_KEY = re.compile(r"[\w.-]+:(?:\s+(?:#.*|\{\}|&\w+))?")
_YAML_MEMBER = re.compile(r"\s+[^\s,;]+:(?:\s.*)?|\s*- \S.*")
_SECTION = re.compile(r"\[([^:\]\s]+)(?::(\w+))?\]\s*(?:#.*)?")
_INI = re.compile(
    r"^[ \t]*+(?:\[[^:\]\s]++(?::(?:vars|children))?\][ \t]*+(?:#.*+)?\r?$"
    r"|[^\s,;#]++(?:[ \t]++\w++=\S*+)*?[ \t]++ansible_\w++=)",
    re.MULTILINE,
)
_PORT = re.compile(r"^\[(.*:.*:.*)\]:[0-9]+$|^((?:[^:\[\]]|\[[^\]]*\])+):[0-9]+$")
_GROUP_PARTS = frozenset({"hosts", "children", "vars"})
_IMPLICIT = ("all", "ungrouped")
_LONGEST_GROUP_LIST = 2000
_MOST_MEMBERSHIPS = 10  # for each record that a body may have

Variables = dict[str, Any]


@dataclass
class _Tree:
    limits: Limits
    hosts: dict[str, Variables] = field(default_factory=dict)
    groups_of: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    parents: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    variables: dict[str, Variables] = field(default_factory=lambda: defaultdict(dict))
    memberships: int = 0

    def add_hosts(self, pattern: str, group: str, variables: Mapping[str, Any]) -> None:
        if with_port := _PORT.match(pattern):  # It is that of SSH, and no part of the name.
            pattern = with_port[1] or with_port[2]
        for name in members(pattern) if "[" in pattern and is_range(pattern) else [pattern]:
            self.hosts.setdefault(name, {}).update(_wanted(variables))
            self.groups_of[name].add(group)
            self.count(1)
        if len(self.hosts) > self.limits.max_records:
            raise self.limits.too_many_records()

    def count(self, memberships: int) -> None:
        self.memberships += memberships
        self.limits.require_parts(self.memberships, _MOST_MEMBERSHIPS, "members of groups")

    def inventory(self) -> Inventory:
        records: list[Record] = []
        lineages: dict[frozenset[str], list[str]] = {}
        for name, own in self.hosts.items():
            direct = frozenset(self.groups_of[name])
            if direct not in lineages:
                lineages[direct] = self._lineage(direct)
            variables: Variables = {}
            for group in lineages[direct]:
                variables |= self.variables[group]
            records.append(_record(name, variables | own, lineages[direct]))
        notes = []
        if templated := [
            r["id"] for r in records if "{{" in str(r.get("address")) and r.pop("address")
        ]:
            notes.append(
                "Where ansible_host is a template, the host's name is its address: "
                f"{len(templated):,}, such as {quoted(templated[0])}."
            )
        return Inventory("ansible", records, notes=notes, unit="host")

    def _lineage(self, direct: frozenset[str]) -> list[str]:
        """These groups and those above them, ordered so that later ones override earlier ones."""
        depths: dict[str, int] = {"all": 0}

        def depth(group: str, below: tuple[str, ...]) -> int:
            if group in below or len(below) > self.limits.max_nesting:
                raise InvalidInput(
                    f"the group {quoted(group)} is inside itself, or nested too deeply"
                )
            if group not in depths:
                self.count(1)
                above = (depth(parent, (*below, group)) for parent in self.parents[group])
                depths[group] = 1 + max(above, default=0)
            return depths[group]

        for group in direct:
            depth(group, ())
        return sorted(depths, key=lambda group: (depths[group], self._priority(group), group))

    def _priority(self, group: str) -> int:
        priority = str(self.variables[group].get("ansible_group_priority", 1))
        return int(priority) if re.fullmatch(r"-?[0-9]{1,9}", priority) else 1


def _wanted(variables: Mapping[str, Any]) -> Variables:
    names = ("ansible_host", "ansible_ssh_host", "ansible_group_priority")
    values = {name: variables[name] for name in names if name in variables}
    # `--list` wraps the text that a plugin fetched, and a vault's secrets, in an object.
    values = {n: v.get("__ansible_unsafe") if isinstance(v, dict) else v for n, v in values.items()}
    return {name: value for name, value in values.items() if isinstance(value, str | int)}


def _record(name: str, variables: Variables, lineage: list[str]) -> Record:
    record: Record = {"id": name}
    if address := variables.get("ansible_host") or variables.get("ansible_ssh_host"):
        record["address"] = str(address)
    if groups := [group for group in lineage if group not in _IMPLICIT]:
        record["group"] = groups[-1]
        record["labels"] = {"groups": " ".join(sorted(groups))[:_LONGEST_GROUP_LIST]}
    return record


def is_ini(text: str) -> bool:
    return bool(_INI.search(text, 0, _SNIFFED)) and not _starts_as_table(text)


def _starts_as_table(text: str) -> bool:
    lines = (line.strip() for line in text[:_SNIFFED].splitlines())
    first = next((line for line in lines if line and line[0] not in "#;"), "")
    return bool(re.match(r"[^=#]*[,;|]", first) or ("\t" in first and "=" not in first))


def read_ini(text: str, limits: Limits) -> Inventory:
    tree, group, part = _Tree(limits), "ungrouped", "hosts"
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
                tree.variables[group] |= _wanted({name: value.strip("\"'")})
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


def is_yaml(text: str) -> bool:
    """Whether it opens with names that end in a colon and a member below them, or with a list."""
    for line in map(str.rstrip, text[:_SNIFFED].splitlines()):
        if line.lstrip()[:1] not in ("", "#") and line != "---" and not _YAML_KEY.fullmatch(line):
            return bool(_YAML_MEMBER.fullmatch(line))
    return False


def load_yaml(text: str, limits: Limits) -> Any:
    """Every value stays text, so that the host `no` is not False, and a tag means nothing."""
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        _require_small(yaml.parse(text, loader), limits)
        return yaml.load(text, loader)
    except yaml.YAMLError as error:
        mark, cause = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        place = f"line {mark.line + 1}: " if mark else ""
        raise InvalidInput(f"{place}not valid YAML: {cause or 'a control character'}") from None


def _require_small(events: Iterator[Any], limits: Limits) -> None:
    """A reference counts as all that it refers to: nested ones can stand for billions of values."""
    sizes: dict[str | None, int] = {}
    count, opened = 0, []
    for event in events:
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        if len(opened) > limits.max_nesting:
            raise TooLarge(limits.too_deep())
        limits.require_parts(count, 2, "YAML values")


def is_inventory(document: object) -> bool:
    if not isinstance(document, dict) or "id" in document:
        return False
    groups = [
        value for name, value in document.items() if name != "_meta" and isinstance(value, dict)
    ]
    return "_meta" in document or any(group and group.keys() <= _GROUP_PARTS for group in groups)


def read_document(document: dict[str, Any], limits: Limits) -> Inventory:
    tree = _Tree(limits)
    for name, group in document.items():
        if name != "_meta":
            _read_group(tree, name, group)
    for name, variables in _members(_members(document.get("_meta")).get("hostvars")).items():
        if name in tree.hosts:
            tree.hosts[name] |= _wanted(_members(variables))
    return tree.inventory()


def _read_group(tree: _Tree, name: str, group: object) -> None:
    parts = {"hosts": group} if isinstance(group, list) else _members(group)
    if unknown := parts.keys() - _GROUP_PARTS:
        raise InvalidInput(
            f"the Ansible group {quoted(name)} has {quoted(min(unknown))}; "
            "expected hosts, children or vars"
        )
    tree.variables[name] |= _wanted(_members(parts.get("vars")))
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
