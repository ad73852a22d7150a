"""Chooses the columns of a component's cost and of its other settings."""

import re
from collections.abc import Mapping
from itertools import combinations

from nextprobe.formats.inventory.cells import PROFILE_KINDS, TRUTH, cost_of_word
from nextprobe.formats.inventory.columns.headers import COST_HEADERS, SETTING_HEADERS
from nextprobe.formats.inventory.columns.hints import Hint
from nextprobe.formats.inventory.columns.shapes import Column
from nextprobe.formats.inventory.results import map_option, name_columns, passed_over
from nextprobe.problems import InvalidInput

_CURRENCY = re.compile(r"[$€£¥₹₽]|[0-9] ?(?:[a-z]{3}|kr|zł)\.?$|^[a-z]{3} ?[0-9]")
_NUMBER = re.compile(r"[-+.,0-9][-+.,0-9e' ]*")
_CENTS = re.compile(r"[.,][0-9]{2}$")
_ZERO = re.compile(r"[^1-9]*0[^1-9]*")
_RANKS = frozenset(map(str, range(11)))


def choose_settings(columns: list[Column]) -> tuple[dict[str, Column], list[str]]:
    """Each field's column, going by its name. The notes say where the cells overruled that."""
    fields, notes = {}, []
    for name, key in SETTING_HEADERS.items():
        if column := only([column for column in columns if column.key == key], name):
            if not (objection := _objection(name, column)):
                fields[name] = column
            elif name in ("pool", "effort", "retired"):
                notes.append(passed_over(column.header, name, objection))
    if "q" not in fields:
        fields.pop("step", None)
    if not ("scale" in fields and "shape" in fields) and "kind" not in fields:
        fields.pop("scale", None)
        fields.pop("shape", None)
    return fields, notes


def only(columns: list[Column], name: str) -> Column | None:
    if len(columns) > 1:
        headers = name_columns([column.header for column in columns])
        raise InvalidInput(f"the {headers} would each be read as {name}; rename or remove one")
    return columns[0] if columns else None


def _objection(name: str, column: Column) -> str:
    """These are everyday words too: a kind of asset, an address pool, the day it was retired."""
    cells = set(column.values)
    if name == "kind" or (name == "profile" and cells):
        is_profile = not cells.isdisjoint(PROFILE_KINDS) or any(c.startswith("{") for c in cells)
        return "" if is_profile else "it holds no profiles"
    if name in ("labels", "aliases"):
        is_json = any(cell.startswith('["' if name == "aliases" else "{") for cell in cells)
        return "" if is_json or not cells else "it holds no JSON"
    if name == "pool" and cells and cells <= TRUTH.keys():
        return "it holds yes or no"
    if name == "retired" and not cells <= TRUTH.keys():
        return "it does not hold yes or no"
    if name == "effort" and cells and not any(map(_NUMBER.fullmatch, cells)):
        return "it holds no numbers"
    return ""


def choose_cost(
    columns: list[Column], costs: Mapping[str, float], is_own_file: bool
) -> tuple[Column | None, list[str]]:
    """A column headed Cost often holds what the machine cost to buy, not what its loss would.

    `is_own_file`: it has an `id` column, as one that was written for nextprobe does.
    """
    known = (only([c for c in columns if c.key == key], "cost") for key in COST_HEADERS)
    candidates = [column for column in known if column]
    candidates += [c for c in columns if c not in candidates and _holds_levels(c, costs)]
    if not candidates:
        return None, [
            passed_over(column.header, "cost", "its words have no cost; cost=WORD=NUMBER gives one")
            for column in columns
            if Hint.CRITICALITY in column.hints and column.values
        ]
    first, *others = [column for column in candidates if column.values] or candidates
    if first.key != "cost":
        return first, _rank_warning(first, costs)

    rivals = others or [c for c in columns if _holds_levels(c, costs, Hint.PRIORITY)]
    is_price = _is_price(first, rivals[0] if rivals else None, columns, costs, is_own_file)
    if is_price and not all(cost_of_word(cell, costs) for cell in first.values):
        note = passed_over(
            first.header, "cost", "it looks like a price, not the harm of a compromise"
        )
        return (rivals[0], [note, *_rank_warning(rivals[0], costs)]) if rivals else (None, [note])
    if not others:
        is_money = any(map(_CURRENCY.search, first.values))
        note = f'Column "{first.header}" holds money, read as the harm of a compromise.'
        way_out = f"If it is a price, use {map_option(first.header, 'label')}."
        return first, [f"{note} {way_out}"] if is_money else []
    if not is_own_file and _contradict(first, others[0], costs):
        raise InvalidInput(
            f"the {name_columns([first.header, others[0].header])} rank the components "
            "differently, and the first may be a price; choose one with map=HEADER=cost"
        )
    return first, [passed_over(others[0].header, "cost", f'"{first.header}" holds numbers')]


def _is_price(
    cost: Column,
    rival: Column | None,
    columns: list[Column],
    costs: Mapping[str, float],
    is_own_file: bool,
) -> bool:
    """Less evidence is needed where a `rival` column of criticalities could take its place."""
    is_money = any(map(_CURRENCY.search, cost.values))
    if rival and (is_money or _spares_a_vital_host(cost, rival, costs, is_own_file)):
        return True
    if is_own_file:
        return False
    has_zero = any(map(_ZERO.fullmatch, cost.values))
    if any(Hint.PURCHASE in column.hints for column in columns):
        return True
    if rival:
        return has_zero or any(map(_CENTS.search, cost.values))
    return is_money and has_zero


def _spares_a_vital_host(
    cost: Column, levels: Column, costs: Mapping[str, float], is_own_file: bool
) -> bool:
    """Whether a highly critical host costs nothing, as a virtual or written-off machine does.

    In a file that was written for nextprobe, an empty cell only leaves the cost as it is.
    """
    high = cost_of_word("high", costs) or 0
    return any(
        (_ZERO.fullmatch(number) if number else not is_own_file)
        and (cost_of_word(level, costs) or 0) >= high
        for number, level in zip(cost.sample, levels.sample, strict=True)
    )


def _holds_levels(
    column: Column, costs: Mapping[str, float], hint: Hint = Hint.CRITICALITY
) -> bool:
    """Whether its header has this hint, and each cell is a word that has a cost."""
    is_readable = (cost_of_word(cell, costs) is not None for cell in column.values)
    return hint in column.hints and bool(column.values) and all(is_readable)


def _contradict(numbers: Column, words: Column, costs: Mapping[str, float]) -> bool:
    pairs = {
        (float(number), cost)
        for number, word in zip(numbers.sample[:100], words.sample, strict=False)
        if re.fullmatch(r"[0-9]+(?:\.[0-9]+)?", number) and (cost := cost_of_word(word, costs))
    }
    return any((a[0] - b[0]) * (a[1] - b[1]) < 0 for a, b in combinations(pairs, 2))


def _rank_warning(column: Column, costs: Mapping[str, float]) -> list[str]:
    cells = set(column.values)
    if not cells or not cells <= _RANKS or cells <= costs.keys():
        return []
    return [
        f'Column "{column.header}" holds small whole numbers, which were read as costs: the '
        "higher, the more often a host is checked. If they are ranks, with 1 the most critical, "
        "that is the wrong way round: give each its cost, as in cost=1=100."
    ]
