"""The one order of all rankings: higher score, then higher tie-break, then smaller id."""

from dataclasses import dataclass

import numpy as np

from nextprobe.model.arrays import Floats, Ints, Mask, Objects

_SAMPLE_SIZE = 256


def first_by_id(ids: Objects, rows: Ints, count: int) -> Ints:
    """The `count` rows with the smallest ids, in that order."""
    return rows[_smallest(ids[rows], count)]


def _smallest(ids: Objects, count: int) -> Ints:
    positions = np.arange(len(ids))
    if len(ids) > 4 * max(count, _SAMPLE_SIZE):
        # Text compares slowly. A sample suggests a limit that leaves only a few to sort.
        sample = np.sort(ids[:: len(ids) // _SAMPLE_SIZE])
        below = np.flatnonzero(ids <= sample[2 * count * len(sample) // len(ids) + 4])
        positions = below if len(below) >= count else positions
    names = ids[positions].tolist()
    return positions[sorted(range(len(names)), key=names.__getitem__)[:count]]


@dataclass(slots=True)
class Scored:
    rows: Ints
    score: Floats
    tie: Floats

    @staticmethod
    def join(parts: list["Scored"]) -> "Scored":
        return Scored(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.score for part in parts]),
            np.concatenate([part.tie for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, which: Mask | Ints) -> "Scored":
        return Scored(self.rows[which], self.score[which], self.tie[which])

    def best(self, count: int, ids: Objects) -> "Scored":
        """The best `count`, in order. Only those near the top are sorted."""
        if len(self) <= 1:
            return self
        if len(self) <= 4 * count + 16:
            # Where no two of the best score the same, that spares comparing ids, which is slow.
            order = np.argsort(-self.score)[: count + 1]
            if (self.score[order[1:]] < self.score[order[:-1]]).all():
                return self.where(order[:count])
        chosen = self.select(count, ids)
        by_id = chosen.where(np.argsort(ids[chosen.rows]))
        return by_id.where(np.lexsort((-by_id.tie, -by_id.score)))

    def leaders(self, count: int) -> "Scored":
        """The `count` highest scores, and all that equal the last of them."""
        if len(self) <= count:
            return self
        return self.where(np.flatnonzero(self.score >= np.partition(self.score, -count)[-count]))

    def select(self, count: int, ids: Objects) -> "Scored":
        """The best `count` (at least 1), in any order, in linear time."""
        if len(self) <= count:
            return self
        above, level = _split(self.score, count)
        above_tie, level_tie = _split(self.tie[level], count - len(above))
        tied = level[level_tie]
        by_id = tied[_smallest(ids[self.rows[tied]], count - len(above) - len(above_tie))]
        return self.where(np.concatenate([above, level[above_tie], by_id]))

    def worst(self, ids: Objects) -> "Place":
        lowest = self.where(self.score == self.score.min())
        lowest = lowest.where(lowest.tie == lowest.tie.min())
        return Place(float(lowest.score[0]), float(lowest.tie[0]), max(ids[lowest.rows]))

    def count_ahead_of(self, place: "Place", ids: Objects) -> int:
        level = self.score == place.score
        tied = self.rows[level & (self.tie == place.tie)]
        ahead = (self.score > place.score) | (level & (self.tie > place.tie))
        return int(ahead.sum() + (ids[tied] < place.id).sum())


@dataclass(frozen=True)
class Place:
    """A position in the order."""

    score: float
    tie: float
    id: str

    def is_behind(self, other: "Place") -> bool:
        return (self.score, self.tie, other.id) < (other.score, other.tie, self.id)


def _split(values: Floats, count: int) -> tuple[Ints, Ints]:
    """Positions above the `count`-th largest value, and positions equal to it."""
    cut = np.partition(values, -count)[-count]
    return np.flatnonzero(values > cut), np.flatnonzero(values == cut)
