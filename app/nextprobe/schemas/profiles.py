"""Attack profiles: the probability that a component is abnormal, by time since its reset."""

from itertools import pairwise
from typing import Annotated, Literal, NotRequired

from pydantic import AfterValidator, Field, with_config
from typing_extensions import TypedDict

from nextprobe.problems import InvalidInput
from nextprobe.schemas.common import STRICT, Duration

LONGEST_TABLE = 10_000  # unless the service is set otherwise

Probability = Annotated[float, Field(ge=0, le=1)]


def _rises_from_zero(points: list[float]) -> list[float]:
    if points[:1] != [0]:
        raise InvalidInput("must start at 0, since a component is healthy just after a reset")
    for position, (earlier, later) in enumerate(pairwise(points), start=1):
        if later < earlier:
            raise InvalidInput(f"decreases at position {position}, from {earlier} to {later}")
    return points


@with_config(STRICT)
class Learned(TypedDict):
    """Estimated from observations. The estimate starts from `mean_time`, if that is set."""

    kind: Literal["learned"]
    mean_time: NotRequired[Duration | None]


@with_config(STRICT)
class Geometric(TypedDict):
    """Compromised with probability `q` in each `step`, which defaults to the pool's slot."""

    kind: Literal["geometric"]
    q: Probability
    step: NotRequired[Duration]


@with_config(STRICT)
class Exponential(TypedDict):
    """Compromised after `mean_time` on average, with no memory."""

    kind: Literal["exponential"]
    mean_time: Duration


@with_config(STRICT)
class Weibull(TypedDict):
    """`1 - exp(-(time / scale)^shape)`: above shape 1, the risk grows with age."""

    kind: Literal["weibull"]
    scale: Duration
    shape: Annotated[float, Field(ge=0.1, le=20)]


@with_config(STRICT)
class Table(TypedDict):
    """One probability a `step` from time 0, linear in between. The last one holds for ever."""

    kind: Literal["table"]
    p: Annotated[list[Probability], Field(fail_fast=True), AfterValidator(_rises_from_zero)]
    step: NotRequired[Duration]


Profile = Annotated[
    Learned | Geometric | Exponential | Weibull | Table, Field(discriminator="kind")
]
