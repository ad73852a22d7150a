"""Chooses the column that probes are aimed at, and those that hold a host's other names."""

from dataclasses import dataclass, field
from enum import IntEnum, auto

from nextprobe.formats.inventory.columns.bystanders import is_hypervisor, lists_services
from nextprobe.formats.inventory.columns.headers import IP_HEADERS, OWN_ID_HEADERS, PLAIN, Layout
from nextprobe.formats.inventory.columns.hints import OWN, Hint, is_own
from nextprobe.formats.inventory.columns.shapes import HOST_NAME, ONE_WORD, Column, Shape
from nextprobe.formats.inventory.results import map_option, name_columns, passed_over
from nextprobe.problems import InvalidInput

# With no more distinct values than this for each host, a column holds what hosts have in common.
_SHARED = 0.7
_NOT_ITS_OWN = Hint.ELSEWHERE | Hint.PERSON
_MACHINE_NAME = Hint.HOST | Hint.DNS | Hint.MACHINE | Hint.GUEST


class _Rank(IntEnum):
    """The lower one makes the better address."""

    IP = auto()
    KNOWN_NAME = auto()
    PRIVATE_IP = auto()
    UNEXPLAINED_IP = auto()
    """Its header does not say whose it is, so it is never an alias."""
    NAME = auto()
    PUBLIC_IP = auto()
    PUBLIC_NAME = auto()
    FURTHER = auto()


@dataclass
class Addressing:
    addresses: list[Column] = field(default_factory=list)
    """The first is the address. The others stand in where a row has no usable one."""
    aliases: list[Column] = field(default_factory=list)
    rejected: list[Column] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def choose_address(
    columns: list[Column], ids: Column | None, layout: Layout, by_hand: Column | None
) -> Addressing:
    """`columns` are those that the user has not mapped, and `by_hand` is the mapped address."""
    result = Addressing()
    ranks = {c: rank for c in columns if c is not ids and (rank := _rank(c, ids, layout))}
    ranked = sorted(ranks, key=lambda column: (ranks[column], _place(column, layout)))
    own: list[Column] = []
    for column in ranked:
        if not (objection := _objection(column, ids, ranked, columns)):
            own.append(column)
        elif not by_hand and (column.key in layout.addresses or column.holds_ips):
            result.notes.append(passed_over(column.header, "address", objection))
            result.rejected.append(column)

    result.addresses = [c for c in own if _improves_on_id(c, ranks[c], ids, layout)]
    if by_hand:
        result.addresses = [by_hand]
    elif result.addresses:
        result.notes += _doubts(result.addresses, ranks, ids)
        result.addresses[1:] = [c for c in result.addresses[1:] if _is_alias(c, ranks[c], ids)]
    else:
        unexplained = (column for column in own if ranks[column] is _Rank.UNEXPLAINED_IP)
        result.notes += (
            passed_over(c.header, "address", "it may be another machine's") for c in unexplained
        )
    result.aliases = [
        c for c in own if c not in result.addresses[:1] and _is_alias(c, ranks[c], ids)
    ]
    return result


def _rank(column: Column, ids: Column | None, layout: Layout) -> _Rank | None:
    """None for a column that nothing suggests."""
    hints = column.hints
    if column.key in layout.addresses and (column.values or not column.table.row_numbers):
        return _Rank.IP if column.key in ("address", *IP_HEADERS) else _Rank.KNOWN_NAME
    if hints & _NOT_ITS_OWN or column.key not in (layout.host_labels or [column.key]):
        return None
    if not hints & (OWN | Hint.UNKNOWN | Hint.INTERFACE):
        return None
    if column.holds_ips:
        if Hint.DNS in hints and Hint.IP not in hints:
            return None
        if not is_own(hints & ~Hint.INTERFACE):
            return _Rank.UNEXPLAINED_IP
        if hints & (Hint.PUBLIC | Hint.FURTHER):
            return _Rank.PUBLIC_IP if Hint.PUBLIC in hints else _Rank.FURTHER
        return _Rank.PRIVATE_IP if hints & (Hint.PRIVATE | Hint.INTERFACE) else _Rank.IP
    if is_own(hints) and column.mostly(ONE_WORD if _says_host_name(column) else HOST_NAME):
        if hints & (Hint.PUBLIC | Hint.FURTHER):
            return _Rank.PUBLIC_NAME if Hint.PUBLIC in hints else _Rank.FURTHER
        return _Rank.NAME
    if ids and Hint.UNKNOWN in hints and column.mostly(Shape.DOTTED) and column.resembles(ids):
        return _Rank.NAME
    return None


def _place(column: Column, layout: Layout) -> tuple[bool, int, bool]:
    """Among equals: IPv4 before IPv6, the layout's order, and full names before short ones."""
    known = layout.addresses
    is_ipv6 = column.key != "address" and all(cell.count(":") > 1 for cell in column.values)
    place = known.index(column.key) if column.key in known else len(known)
    return is_ipv6 and column.holds_ips, place, not column.mostly(Shape.DOTTED | Shape.IP)


def _objection(
    column: Column, ids: Column | None, ranked: list[Column], columns: list[Column]
) -> str:
    """Why the column does not hold the components' own addresses. Empty if it does."""
    other_ips = [other for other in ranked if other is not column and other.holds_ips]
    if _holds_no_addresses(column, other_ips):
        return "its cells are no network addresses"
    if ids is None:
        return "its values repeat" if any(_is_more_varied(c, column) for c in other_ips) else ""
    # Beside an id such as a UUID, another column has the machines' names.
    names = [ids, *(c for c in ranked if c is not column and c.hints == Hint.NAME)]
    if any(is_hypervisor(column, each, columns) for each in names):
        return "it names the machines that the components run on"
    if column.variety_among(ids) <= _SHARED and not _may_be_shared(column, ids, other_ips, columns):
        return "many components share its values, as they would a NAT's or a hypervisor's"
    return ""


def _holds_no_addresses(column: Column, other_ips: list[Column]) -> bool:
    if column.mostly(Shape.NUMBER | Shape.MAIL | Shape.CODE):
        return True
    if other_ips and column.key == "address" and column.mostly(Shape.WORD | Shape.TEXT):
        return True
    # A user's own probes may take a path or a URN.
    is_path = any(
        cell.startswith("/") or "\\" in cell or (":" in cell and " " not in cell)
        for cell in column.values
    )
    return column.mostly(Shape.TEXT) and not is_path and not column.holds_ips


def _may_be_shared(
    column: Column, ids: Column, other_ips: list[Column], columns: list[Column]
) -> bool:
    """Whether the rows may be services, several of which rightly have one address."""
    if column.key not in PLAIN.addresses:
        return False
    if lists_services(columns) or ids.key in OWN_ID_HEADERS or column.key == "url":
        return True
    if any(other.variety_among(ids) > _SHARED for other in other_ips):
        return False
    is_named_service = ids.hints == Hint.NAME and column.key != "host"
    if column.holds_ips and (column.key == "address" or is_named_service):
        return True
    # Names such as `shop` and `blog` may be sites on one server. `pc-1` and `pc-2` are machines.
    return column.resembles(ids) or not ids.mostly(HOST_NAME)


def _is_more_varied(other: Column, column: Column) -> bool:
    return column.variety <= _SHARED < other.variety


def _improves_on_id(column: Column, rank: _Rank, ids: Column | None, layout: Layout) -> bool:
    """Whether it makes a better address than the id does, which is the address by default."""
    if ids is None:
        return rank is not _Rank.FURTHER
    if column.key in layout.addresses:
        if ids.key not in layout.addresses:
            return True
        return layout.addresses.index(column.key) < layout.addresses.index(ids.key)
    is_address = ids.mostly(Shape.IP | Shape.NETWORK | Shape.URL)
    if is_address or layout.lists_findings or rank is _Rank.FURTHER:
        return False
    if rank is _Rank.UNEXPLAINED_IP:
        # Beside an English `Hostname`, the unknown word in `Jump IP` says whose address it is.
        return not (Hint.IP in column.hints and ids.key in layout.ids and _is_host_name(ids))
    if rank is _Rank.PUBLIC_IP:
        return not (ids.hints & (Hint.HOST | Hint.DNS) and _is_host_name(ids))
    if column.holds_ips or not ids.mostly(ONE_WORD):
        return True
    if _is_host_name(ids):
        is_fuller = column.mostly(Shape.DOTTED) and not ids.mostly(Shape.DOTTED)
        return is_fuller and Hint.DNS in column.hints and not ids.hints & (Hint.HOST | Hint.DNS)
    return _says_host_name(column) and not column.resembles(ids)


def _is_host_name(ids: Column) -> bool:
    """The less its header says that it names machines, the more its cells have to."""
    if Hint.IDENTITY in ids.hints or ids.key in OWN_ID_HEADERS:
        return ids.mostly(Shape.DOTTED)
    return ids.mostly(ONE_WORD if ids.hints & _MACHINE_NAME else HOST_NAME)


def _says_host_name(column: Column) -> bool:
    """`Computer Name` does. `Device` may as well be eth0, and `Name` anything."""
    hints = column.hints
    return bool(hints & (Hint.HOST | Hint.DNS) or (Hint.NAME in hints and hints & _MACHINE_NAME))


def _is_alias(column: Column, rank: _Rank, ids: Column | None) -> bool:
    if column.holds_ips:
        return rank is not _Rank.UNEXPLAINED_IP
    if not column.mostly(ONE_WORD):
        return False
    if ids is None or column.resembles(ids) or column.hints & (Hint.DNS | Hint.FURTHER):
        return True
    if _says_host_name(column):
        return Hint.HOST | Hint.NAME in column.hints or not _is_host_name(ids)
    return column.mostly(HOST_NAME) and not ids.mostly(ONE_WORD)


def _doubts(addresses: list[Column], ranks: dict[Column, _Rank], ids: Column | None) -> list[str]:
    """Notes on a choice that the user should check. Where two are as good, it asks."""
    chosen = addresses[0]
    read = f'Column "{chosen.header}" was read as the address'
    way_out = f"use {map_option(chosen.header, 'label')}"
    if ranks[chosen] is _Rank.UNEXPLAINED_IP:
        is_ipv6 = {c: ":" in c.values[0] for c in addresses if ranks[c] is _Rank.UNEXPLAINED_IP}
        if len(rivals := [c.header for c in is_ipv6 if is_ipv6[c] == is_ipv6[chosen]]) > 1:
            raise InvalidInput(
                f"the {name_columns(rivals)} could each hold the components' own addresses; "
                "choose one with map=HEADER=address"
            )
        return [f"{read}, going by its cells. If they are other machines', {way_out}."]
    if ids and chosen.variety_among(ids) <= _SHARED:
        return [
            f"{read}, and components share its values, so one scan speaks for several. "
            f"If it is a NAT or a hypervisor, {way_out}."
        ]
    is_bare_host = chosen.hints == Hint.HOST and not chosen.holds_ips
    may_be_guests = ids and (_is_host_name(ids) or ids.hints == Hint.NAME)
    if is_bare_host and ids and may_be_guests and not chosen.resembles(ids):
        return [f"{read}. If it names the machines that the components run on, {way_out}."]
    return []
