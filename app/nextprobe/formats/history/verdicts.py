"""Reads results as people write them: `clean`, `pass`, `infected`, or `yes` under `Infected`.

Healthy needs a word that says so. `completed` and `success` say only that a scan ended.
"""

import re
from collections.abc import Mapping

from nextprobe.formats.history.columns import Column, Columns, words
from nextprobe.problems import InvalidInput, quoted
from nextprobe.vocabulary import State

_PASSED = words("pass passed ok okay good compliant bestanden conforme")
_FAILED = words("fail failed failure fehlgeschlagen échec")
_CLEAN = words("healthy clean clear safe benign negative uninfected sauber sain limpio pulito")
_INFECTED = words(
    "abnormal infected compromised malicious malware virus suspicious positive detected found hit "
    "vulnerable unhealthy unsafe dirty noncompliant nok quarantined cleaned disinfected infiziert "
    "kompromittiert befallen infecté compromis infectado infetto"
)
_UNCHECKED = words(
    "inconclusive unknown error errors timeout timedout skipped aborted cancelled canceled "
    "interrupted incomplete partial unreachable offline down pending running queued na notscanned "
    "notchecked notrun nottested notapplicable fehler abgebrochen unbekannt erreur"
)
_THREATS = words("threat threats finding findings infection infections detection detections issues")
_THREAT = "|".join(sorted(_THREATS | words("virus viruses malware")))
_NONE_FOUND = re.compile(
    rf"(?:no|0) (?:{_THREAT})(?: found| detected)?|nothing (?:found|detected)"
    r"|not (?:infected|compromised|vulnerable|detected)"
)
_SOME_FOUND = re.compile(
    rf"(?:[1-9]\d* )?(?:{_THREAT})(?: found| detected)?|not (?:clean|ok|compliant)"
    r"|(?:infected|compromised) (?:with|by) .*"
)
_WORD_THEN_NAME = re.compile(r"(\w+) ?(?:[:(]|- ).*\w.*")  # Infected: Win.Trojan.Agent
_YES, _NO = words("yes y true ja oui sí si wahr x"), words("no n false nein non falsch 0")
_RESULT_WORDS = words("result verdict outcome ergebnis befund résultat resultado risultato")
_STATUS_WORDS = words("state status zustand statut état estado")
_OTHER_RESULT = words("previous prior expected first backup update patch license licence power")
_BY_WEIGHT: tuple[State, ...] = ("healthy", "inconclusive", "abnormal")
_REMEDY = "say what it means with result=WORD=STATE (--result), as healthy or abnormal"


class Verdicts:
    """Finds the column of results, and reads each row's."""

    def __init__(self, columns: Columns, given: Mapping[str, str]) -> None:
        """`given` has the states of the words that the user has explained."""
        self._given = {word.casefold(): _state(word, state) for word, state in given.items()}
        self.column, others = self._choose(columns)
        columns.take([self.column, *others])
        spelled = {_squeezed(cell) for cell in set(self.column.cells)}
        # Beside `pass`, the host failed. Beside `clean` and `infected`, the scan did.
        is_pass_or_fail = spelled & _PASSED or not spelled & (_CLEAN | _INFECTED)
        failed: State = "abnormal" if is_pass_or_fail else "inconclusive"
        self._states = self._read(self.column, failed)
        self._others = [(each.cells, self._read(each, "inconclusive")) for each in others]
        for cell in sorted(self._states):
            if _squeezed(cell) in _FAILED and cell.casefold() not in self._given:
                reading = f"{quoted(cell)} was read as {self._states[cell]}"
                columns.notes.append(f"{reading}. If that is wrong, set result (--result).")

    def of(self, row: int) -> State:
        """A second column can make it worse, as `Status: aborted` does to `Result: clean`."""
        cell = self.column.cells[row]
        seconds = [states[cells[row]] for cells, states in self._others if cells[row] in states]
        if cell in self._states:
            return max([self._states[cell], *seconds], key=_BY_WEIGHT.index)
        if "abnormal" in seconds:
            return "abnormal"
        if not cell and "inconclusive" in seconds:
            return "inconclusive"
        raise InvalidInput(
            f"{quoted(cell)} is not a known result; {_REMEDY}" if cell else "the result is empty"
        )

    def _choose(self, columns: Columns) -> tuple[Column, list[Column]]:
        if mapped := columns.mapped("state"):
            return mapped[0], mapped[1:]
        own = [column for column in columns.free if not column.words & _OTHER_RESULT]
        hinted = [column for column in own if column.words & (_RESULT_WORDS | _STATUS_WORDS)]
        telling = [column for column in own if self._tells(column)]
        asking = [column for column in telling if _asks(column)]
        best = (
            [column for column in telling if column.words & _RESULT_WORDS]
            or asking
            or [column for column in telling if column in hinted]
            or [column for column in hinted if column.words & _RESULT_WORDS]
            or telling
            or hinted
        )
        if not best:
            raise columns.missing("state", "results such as clean and infected")
        if len({tuple(column.cells) for column in best}) > 1:
            raise columns.undecided("state", best)
        return best[0], [
            column for column in dict.fromkeys(hinted + asking) if column is not best[0]
        ]

    def _tells(self, column: Column) -> bool:
        """Whether most cells are results, and not all of them say only how a scan ended."""
        states = self._read(column, "inconclusive")
        is_decisive = any(state != "inconclusive" for state in states.values())
        return is_decisive and column.share(states.__contains__) > 0.5

    def _read(self, column: Column, failed: State) -> dict[str, State]:
        """The state of each cell that gives one."""
        yes = _asks(column)
        states = {
            cell: self._given.get(cell.casefold()) or _meaning(cell, failed) or _answer(cell, yes)
            for cell in set(column.cells)
        }
        if column.key == "state":  # The numbers of the API.
            states |= {"0": states.get("0") or "healthy", "1": states.get("1") or "abnormal"}
        return {cell: state for cell, state in states.items() if state}


def _meaning(cell: str, failed: State) -> State | None:
    word, phrase = _squeezed(cell), " ".join(re.findall(r"[^\W_]+", cell.casefold()))
    if "?" not in cell and (word in _CLEAN or word in _PASSED or _NONE_FOUND.fullmatch(phrase)):
        return "healthy"
    if named := _WORD_THEN_NAME.fullmatch(cell[:200]):
        word = named[1].casefold()
    if word in _INFECTED or _SOME_FOUND.fullmatch(phrase):
        return "abnormal"
    if word in _FAILED:
        return failed
    return "inconclusive" if word in _UNCHECKED or word == "scanfailed" else None


def _asks(column: Column) -> State | None:
    """What `yes` means under this header, as under `Infected` or `Passed`."""
    if column.words & words("not no non"):
        return None
    if column.words & (_THREATS | words("infected compromised abnormal infiziert")):
        return "abnormal"
    return "healthy" if column.key in words("clean healthy pass passed compliant") else None


def _answer(cell: str, yes: State | None) -> State | None:
    """From yes, no or a count of threats."""
    word = cell.casefold()
    if yes is None:
        return None
    if word in _NO:
        return "healthy" if yes == "abnormal" else "abnormal"
    return yes if word in _YES or word == "1" or (yes == "abnormal" and _is_count(word)) else None


def _is_count(word: str) -> bool:
    return word.isdecimal() and bool(word.strip("0"))


def _squeezed(cell: str) -> str:
    return "".join(filter(str.isalnum, cell.casefold()))


def _state(word: str, state: str) -> State:
    for known in _BY_WEIGHT:
        if state == known:
            return known
    raise InvalidInput(
        f"result: {quoted(state)}, for {quoted(word)}, is not healthy, abnormal or inconclusive"
    )
