"""Rows of a table that have the same id: one host listed again, or two hosts of one name."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from nextprobe.formats.inventory.columns.headers import OWN_ID_HEADERS
from nextprobe.formats.inventory.columns.hints import NAMING, Hint
from nextprobe.formats.inventory.columns.plan import Plan
from nextprobe.formats.inventory.columns.shapes import HOST_NAME, ONE_WORD, Column, Shape, shape_of
from nextprobe.formats.inventory.hosts import Hosts
from nextprobe.formats.inventory.results import map_option, name_columns
from nextprobe.problems import quoted

_LONGEST_SUFFIX = 100
# What may differ between the rows of one machine's interfaces.
_OF_AN_INTERFACE = Hint.INTERFACE | Hint.REMARK | Hint.PORT | Hint.IP | Hint.DNS

_Groups = list[list[int]]
"""For each id that repeats, the positions of its rows."""
_Suffixes = Callable[[list[int]], list[str]]
"""What to add to the id of each row of a group."""


def repeated(ids: Sequence[str]) -> list[list[int]]:
    """The positions of each id that occurs more than once."""
    positions = defaultdict(list)
    for at, name in enumerate(ids):
        positions[name].append(at)
    return [group for name, group in positions.items() if name and len(group) > 1]


def settle_namesakes(hosts: Hosts, plan: Plan) -> Hosts:
    """Rows of one id become one host, whose further addresses are aliases, or several hosts.

    In doubt they are several: a merged host would pass for checked when only the other was.
    """
    hosts = replace(
        hosts,
        ids=list(hosts.ids),
        addresses=list(hosts.addresses),
        further={at: list(names) for at, names in hosts.further.items()},
        notes=list(hosts.notes),
    )
    groups = repeated(hosts.ids)
    if not _is_trusted(plan):
        if "address" in plan.fields:
            groups = _without_nameless(groups, hosts)
        for column in filter(_holds_places, plan.labels.values()):
            cells = column.table.cells(column.position)
            groups = _split(groups, hosts, column.header, partial(_cell_of_each, cells))
        for header, suffixes_of in _ways_to_tell_apart(hosts, plan):
            groups = _with_several_addresses(groups, hosts.addresses)
            groups = _split(groups, hosts, header, suffixes_of)
    for group in _with_several_addresses(groups, hosts.addresses):
        first, *others = dict.fromkeys(filter(None, (hosts.addresses[at] for at in group)))
        hosts.further.setdefault(group[0], []).extend(others)
        for at in group:
            hosts.addresses[at] = first
    return hosts


def _without_nameless(groups: _Groups, hosts: Hosts) -> _Groups:
    """A repeated phrase that never has an address, such as `Patch panel`, names no host."""
    for group in groups:
        if " " in hosts.ids[group[0]] and not any(hosts.addresses[at] for at in group):
            for at in group:
                hosts.ids[at] = ""
    return [group for group in groups if hosts.ids[group[0]]]


def _split(groups: _Groups, hosts: Hosts, header: str, suffixes_of: _Suffixes) -> _Groups:
    """Add to the ids of each group whose rows differ. Returns the rows that still share an id."""
    ids, addresses = hosts.ids, hosts.addresses
    undecided: _Groups = []
    example = None
    for group in groups:
        if len(set(suffixes := suffixes_of(group)) - {""}) < 2:
            undecided.append(group)
            continue
        for at, suffix in zip(group, suffixes, strict=True):
            if suffix:
                addresses[at] = addresses[at] or ids[at]  # The longer id is nothing to probe.
                ids[at] += f" ({suffix})"
                example = example or ids[at]
        undecided += ([group[at] for at in part] for part in repeated([ids[at] for at in group]))
    if example:
        hosts.notes.append(
            f'Rows with one name differ in "{header}", so they are separate components, '
            f"such as {quoted(example)}."
        )
    return undecided


def _holds_places(column: Column) -> bool:
    """In a list of findings, `Location` is a path or a URL."""
    is_path = (cell.startswith("/") or "://" in cell or "\\" in cell for cell in column.values)
    return Hint.PLACE in column.hints and not any(is_path)


def _is_trusted(plan: Plan) -> bool:
    return plan.layout.lists_findings or plan.fields["id"].key in OWN_ID_HEADERS


def _with_several_addresses(groups: _Groups, addresses: list[str]) -> _Groups:
    return [group for group in groups if len({addresses[at] for at in group} - {""}) > 1]


def _ways_to_tell_apart(hosts: Hosts, plan: Plan) -> Iterator[tuple[str, _Suffixes]]:
    """For rows with one name and several addresses: each header that may show two machines."""
    if "address" not in plan.fields:
        return
    for column in filter(_describes_a_machine, plan.labels.values()):
        cells = column.table.cells(column.position)
        yield column.header, partial(_address_of_each, cells, hosts.addresses)

    is_host_name = plan.fields["id"].hints & (Hint.HOST | Hint.DNS)

    def by_address(group: list[int]) -> list[str]:
        name = hosts.ids[group[0]]
        is_one_host = shape_of(name) & (ONE_WORD if is_host_name else HOST_NAME)
        return [] if is_one_host else [hosts.addresses[at] for at in group]

    yield plan.fields["address"].header, by_address


def _describes_a_machine(column: Column) -> bool:
    if Hint.IDENTITY in column.hints and not column.hints & ~(NAMING | Hint.IDENTITY):
        return True
    return not column.hints & _OF_AN_INTERFACE and column.mostly(ONE_WORD | Shape.TEXT | Shape.MAIL)


def _cell_of_each(cells: list[str], group: list[int]) -> list[str]:
    return [cells[at][:_LONGEST_SUFFIX] for at in group]


def _address_of_each(cells: list[str], addresses: list[str], group: list[int]) -> list[str]:
    """For each row, the first address that goes with its cell. Empty if an address has two."""
    pairs = {(addresses[at], cells[at]) for at in group if cells[at]}
    if len(pairs) > len({address for address, _ in pairs}):  # as the titles of findings do
        return []
    firsts = {cells[at]: addresses[at] for at in reversed(group) if cells[at] and addresses[at]}
    return [firsts.get(cells[at], "") for at in group]


def host_labels(
    labels: dict[str, list[str]], ids: list[str], plan: Plan
) -> tuple[dict[str, list[str]], list[str]]:
    """The labels without what differs between one host's rows, and a note on that."""
    if _is_trusted(plan):
        return labels, []
    groups = repeated(ids)
    lists_findings = 2 * sum(map(len, groups)) > len(ids)
    kept, headers = {}, []
    for name, cells in labels.items():
        varying = [group for group in groups if len({cells[at] for at in group} - {""}) > 1]
        if varying:
            headers.append(plan.labels[name].header)
        if not (lists_findings and 2 * len(varying) > len(groups)):
            blank = {at for group in varying for at in group}
            kept[name] = ["" if at in blank else cell for at, cell in enumerate(cells)]
    note = (
        f"The rows of one host differ in {name_columns(headers)}, which gave it no label. If they "
        f"are different hosts, choose their names with {map_option('HEADER', 'id')}."
    )
    return kept, [note] if headers else []
