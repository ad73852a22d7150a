"""The hosts and groups of an Ansible inventory, and the components that they make.

Of the variables only `ansible_host` is read. Others hold passwords, and must not become labels.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from nextprobe.formats.inventory.ranges import is_range, members
from nextprobe.formats.inventory.results import Inventory
from nextprobe.formats.inventory.rows import Rows
from nextprobe.formats.limits import Limits
from nextprobe.problems import InvalidInput, quoted

_PORT = re.compile(r"^\[(.*:.*:.*)\]:[0-9]+$|^((?:[^:\[\]]|\[[^\]]*\])+):[0-9]+$")
_IMPLICIT = ("all", "ungrouped")
_LONGEST_PATTERN = 300
_LONGEST_GROUP_LIST = 2000
_MOST_MEMBERSHIPS = 10  # for each record that a body may have

Variables = dict[str, Any]


@dataclass
class Groups:
    limits: Limits
    groups_of: dict[str, list[str]] = field(default_factory=dict)  # of each host
    # By variable and then by host, as a dict for each host would take most of the memory.
    own_values: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    parents: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    variables: dict[str, Variables] = field(default_factory=lambda: defaultdict(dict))
    memberships: int = 0

    def add_hosts(self, pattern: str, group: str, variables: Mapping[str, Any]) -> None:
        # A port is that of SSH, and no part of the name.
        if len(pattern) < _LONGEST_PATTERN and (with_port := _PORT.match(pattern)):
            pattern = with_port[1] or with_port[2]
        for name in members(pattern) if "[" in pattern and is_range(pattern) else [pattern]:
            self.groups_of.setdefault(name, []).append(group)
            self.set_variables(name, variables)
            self.count(1)
        if len(self.groups_of) > self.limits.max_records:
            raise self.limits.too_many_records()

    def set_variables(self, host: str, variables: Mapping[str, Any]) -> None:
        for name, value in wanted_variables(variables).items():
            self.own_values[name][host] = value

    def count(self, memberships: int) -> None:
        self.memberships += memberships
        self.limits.require_parts(self.memberships, _MOST_MEMBERSHIPS, "members of groups")

    def inventory(self) -> Inventory:
        addresses, groups, labels, templated = [], [], [], []
        inherited, size = cache(self._inherited), 0
        for host, direct in self.groups_of.items():
            variables, group, label = inherited(frozenset(direct))
            own = {name: values[host] for name, values in self.own_values.items() if host in values}
            variables = variables | own
            address = str(variables.get("ansible_host") or variables.get("ansible_ssh_host") or "")
            if is_template := "{{" in address:
                templated.append(host)
            addresses.append("" if is_template else address)
            groups.append(group)
            labels.append(label)
            if (size := size + len(address) + len(label)) > self.limits.max_body_bytes:
                raise self.limits.body_too_large("the inventory, with its groups applied,")
        note = "Where ansible_host is a template, the host's name is its address"
        notes = [f"{note}: {len(templated):,}, such as {quoted(name)}." for name in templated[:1]]
        columns = {"id": list(self.groups_of), "address": addresses, "group": groups}
        records = Rows({**columns, "labels": Rows({"groups": labels})})
        return Inventory("ansible", records, notes=notes, unit="host")

    def _inherited(self, direct: frozenset[str]) -> tuple[Variables, str, str]:
        """The variables of a host in these groups, its closest group, and all its groups."""
        lineage = self._lineage(direct)
        variables = {n: value for group in lineage for n, value in self.variables[group].items()}
        groups = [group for group in lineage if group not in _IMPLICIT]
        listed = " ".join(sorted(groups))[:_LONGEST_GROUP_LIST]
        return variables, groups[-1] if groups else "", listed

    def _lineage(self, direct: frozenset[str]) -> list[str]:
        """These groups and those above them, ordered so that later ones override earlier ones."""
        depths: dict[str, int] = {"all": 0}
        for group in direct:
            self._depth(group, (), depths)
        return sorted(depths, key=lambda group: (depths[group], self._priority(group), group))

    def _depth(self, group: str, below: tuple[str, ...], known: dict[str, int]) -> int:
        """How far below `all` the group is. It notes that in `known`, also for those above it."""
        if group in below or len(below) > self.limits.max_nesting:
            raise InvalidInput(f"the group {quoted(group)} is inside itself, or nested too deeply")
        if group not in known:
            self.count(1)
            above = (self._depth(parent, (*below, group), known) for parent in self.parents[group])
            known[group] = 1 + max(above, default=0)
        return known[group]

    def _priority(self, group: str) -> int:
        priority = str(self.variables[group].get("ansible_group_priority", 1))
        return int(priority) if re.fullmatch(r"-?[0-9]{1,9}", priority) else 1


def wanted_variables(variables: Mapping[str, Any]) -> Variables:
    names = ("ansible_host", "ansible_ssh_host", "ansible_group_priority")
    values = {name: variables[name] for name in names if name in variables}
    # `--list` wraps the text that a plugin fetched, and a vault's secrets, in an object.
    values = {n: v.get("__ansible_unsafe") if isinstance(v, dict) else v for n, v in values.items()}
    return {name: value for name, value in values.items() if isinstance(value, str | int)}
