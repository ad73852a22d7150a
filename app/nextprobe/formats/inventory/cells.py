"""The value of each kind of cell."""

import json
import re
from collections.abc import Callable, Mapping

from nextprobe.formats.json_framing import nests_deeper
from nextprobe.formats.limits import Limits
from nextprobe.formats.ports import parse_ports, port_list
from nextprobe.formats.tables import NumberReader
from nextprobe.problems import InvalidInput, quoted

DEFAULT_COSTS = {"low": 1.0, "medium": 5.0, "high": 25.0, "critical": 100.0}
PROFILE_KINDS = ("learned", "geometric", "exponential", "weibull", "table")
NUMERIC_FIELDS = ("cost", "effort", "q", "shape", "max_interval", "step", "mean_time", "scale")
PLACEHOLDERS = frozenset({"", "-", "\u2013", "\u2014", "n/a", "N/A", "#N/A", "null", "NULL"})

TRUTH = {
    **dict.fromkeys(("true", "yes", "y", "1", "x", "on", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("false", "no", "n", "0", "off", "falsch", "nein", "faux", "non"), False),
}
_LEVELS = {
    "low": "niedrig gering faible bas basse baja bajo bassa basso baixa baixo laag niski niska låg "
    "низкая низкий 低",
    "medium": "moderate mittel moyen moyenne media medio média médio gemiddeld średni średnia "
    "medel средняя средний 中",
    "high": "hoch élevé élevée haut haute alta alto hoog wysoki wysoka hög высокая высокий 高",
    "critical": "kritisch critique crítica crítico critica critico kritiek krytyczny krytyczna "
    "kritisk критическая критичная",
}
_LEVEL_OF = {word: level for level, words in _LEVELS.items() for word in (level, *words.split())}
_LEADING_RANK = re.compile(r"^[0-9] ?[-.:)] ?")
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9]{1,2}(?![0-9]))")


class CellReader:
    def __init__(self, numbers: NumberReader, costs: Mapping[str, float], limits: Limits) -> None:
        self._numbers = numbers
        self._costs = _with_defaults(costs)
        self._limits = limits

    def by_field(self) -> dict[str, Callable[[str], object]]:
        """The readers of the fields that are not plain text."""
        return {
            "cost": self._cost,
            "profile": self._profile,
            "labels": self._object,
            "paused": _truth,
            "retired": _truth,
            "effort": self._number,
            "aliases": self._json,
            "expected_ports": self._ports,
            "kind": str.casefold,
            "q": self._probability,
            "shape": self._number,
            **dict.fromkeys(("max_interval", "step", "mean_time", "scale"), self._duration),
        }

    def _cost(self, cell: str) -> float:
        cost = _cost_in(self._costs, cell)
        if cost is None:
            cost = self._numbers.read(cell)
        if cost is None:
            raise InvalidInput(
                f"{quoted(cell)} is neither a number nor one of {', '.join(self._costs)}; "
                "give a word its cost with cost=WORD=NUMBER"
            )
        return cost

    def _number(self, cell: str) -> float:
        number = self._numbers.read(cell)
        if number is None:
            raise InvalidInput(f"{quoted(cell)} is not a number")
        return number

    def _probability(self, cell: str) -> float:
        return self._number(cell[:-1]) / 100 if cell.endswith("%") else self._number(cell)

    def _duration(self, cell: str) -> float | str:
        seconds = self._numbers.read(cell)
        return _DECIMAL_COMMA.sub(".", cell) if seconds is None else seconds

    def _profile(self, cell: str) -> object:
        return {"kind": _word(cell)} if _word(cell) in PROFILE_KINDS else self._object(cell)

    def _ports(self, cell: str) -> list[str]:
        if cell.startswith("["):
            return port_list(parse_ports(self._json(cell)))
        return [] if _word(cell) == "none" else port_list(parse_ports(cell))

    def _object(self, cell: str) -> object:
        if not cell.startswith("{"):
            raise InvalidInput(
                f"{quoted(cell)} is not a JSON object; to keep this column as text, "
                "use map=HEADER=label"
            )
        return self._json(cell)

    def _json(self, cell: str) -> object:
        depth = self._limits.max_nesting
        try:
            value = json.loads(cell)
            if cell.count("{") + cell.count("[") <= depth or not nests_deeper([value], depth):
                return value
        except ValueError:
            raise InvalidInput(f"{quoted(cell)} is not valid JSON") from None
        except RecursionError:
            pass
        raise InvalidInput(self._limits.too_deep())


def cost_of_word(cell: str, costs: Mapping[str, float]) -> float | None:
    """The cost of `High`, `hoch` or `2 - High`, or of a word in `costs`."""
    return _cost_in(_with_defaults(costs), cell)


def _with_defaults(costs: Mapping[str, float]) -> dict[str, float]:
    return DEFAULT_COSTS | {_word(word): cost for word, cost in costs.items()}


def _cost_in(costs: Mapping[str, float], cell: str) -> float | None:
    word = _word(cell)
    return costs.get(word, costs.get(_LEVEL_OF.get(_LEADING_RANK.sub("", word), word)))


def _word(cell: str) -> str:
    return " ".join(cell[:100].casefold().split())


def _truth(cell: str) -> bool:
    if _word(cell) not in TRUTH:
        raise InvalidInput(f"{quoted(cell)} is neither true nor false")
    return TRUTH[_word(cell)]
