"""One factor on all of a pool's learned risks, so that 10% means one hit in ten checks.

The schedule picks the components whose estimates are highest, and so also those whose estimates
err upward. Being the same for all, the factor leaves their order alone.
"""

import numpy as np

from nextprobe.model import candidates
from nextprobe.model.arrays import Floats, Mask

_FACTORS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15, 1.35])
_PRIOR = np.where(_FACTORS == 1, 30.0, 1.0)
_HITS_REMEMBERED = 1000.0

FIT = np.dtype([("fit", "<f8", len(_FACTORS))])


def lesson(load: Floats, hit: Mask) -> candidates.Lesson:
    """`load` is the attacks that each check was expected to find, without any such factor."""
    return candidates.lesson(-np.expm1(-_FACTORS[:, None] * load), hit, _HITS_REMEMBERED)


def factor(fit: Floats) -> float:
    return candidates.median(_FACTORS, candidates.posterior(_PRIOR, fit))
