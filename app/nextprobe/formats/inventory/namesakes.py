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


def repeated(ids: Sequence[str]) -> list[list[int]]:
    """The positions of each id that occurs more than once."""
    positions = defaultdict(list)
    for at, name in enumerate(ids):
        positions[name].append(at)
    return [group for name, group in positions.items() if name and len(group) > 1]


def settle_namesakes(hosts: Hosts, plan: Plan) -> Hosts:
    """Rows of one id with different addresses become one host with aliases, or several hosts.

    In doubt they are several: a merged host would pass for checked when only the other was.
    """
    ids, addresses, notes = list(hosts.ids), list(hosts.addresses), list(hosts.notes)
    groups = _with_several_addresses(repeated(ids), addresses)
    for header, suffixes_of in _ways_to_tell_apart(hosts, plan) if groups else ():
        undecided, renamed = [], []
        for group in groups:
            if len(set(suffixes := suffixes_of(group)) - {""}) < 2:
                undecided.append(group)
                continue
            for at, suffix in zip(group, suffixes, strict=True):
                if suffix:
                    ids[at] += f" ({suffix})"
                    renamed.append(ids[at])
            undecided += (
                [group[at] for at in part] for part in repeated([ids[at] for at in group])
            )
        groups = _with_several_addresses(undecided, addresses)
        if renamed:
            notes.append(
                f'Rows with one name and different addresses differ in "{header}", so they are '
                f"separate components, such as {quoted(renamed[0])}."
            )
    further = {at: list(names) for at, names in hosts.further.items()}
    for group in groups:
        first, *others = dict.fromkeys(filter(None, (addresses[at] for at in group)))
        further[group[0]] = [*further.get(group[0], ()), *others]
        for at in group:
            addresses[at] = first
    for group in repeated(ids) if "address" in plan.fields else ():
        # Such as `Patch panel`: a phrase that is repeated and never has an address names no host.
        if (
            " " in ids[group[0]]
            and not any(addresses[at] for at in group)
            and not _is_trusted(plan)
        ):
            for at in group:
                ids[at] = ""
    return replace(hosts, ids=ids, addresses=addresses, further=further, notes=notes)


def _is_trusted(plan: Plan) -> bool:
    return plan.layout.lists_findings or plan.fields["id"].key in OWN_ID_HEADERS


def _with_several_addresses(groups: list[list[int]], addresses: list[str]) -> list[list[int]]:
    return [group for group in groups if len({addresses[at] for at in group} - {""}) > 1]


def _ways_to_tell_apart(
    hosts: Hosts, plan: Plan
) -> Iterator[tuple[str, Callable[[list[int]], list[str]]]]:
    """Each is a header, and what to add to the ids of a group of rows."""
    if _is_trusted(plan):
        return
    columns = list(plan.labels.values())
    for column in columns:
        if Hint.PLACE in column.hints:
            cells = column.table.cells(column.position)
            yield column.header, partial(_cell_of_each, cells)
    for column in filter(_describes_a_machine, columns):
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
