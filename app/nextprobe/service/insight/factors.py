"""What moved one component's risk, and by how much."""

from collections.abc import Iterator, Mapping

import numpy as np

from nextprobe.model import effects
from nextprobe.model.arrays import Ints
from nextprobe.model.prior import MEAN
from nextprobe.scheduling.state import beliefs
from nextprobe.scheduling.state.arms import ProfileKind
from nextprobe.scheduling.state.fleet import Fleet
from nextprobe.scheduling.state.knowledge import Model
from nextprobe.scheduling.state.labels import encode, group_code
from nextprobe.schemas.learned import Factor, FactorKind
from nextprobe.service.core.store import Store
from nextprobe.storage import details

_WORTH_SAYING = 1.1  # or its inverse

_Move = tuple[FactorKind, str, float | None]


def risk_factors(store: Store, fleet: Fleet, row: Ints, at: float) -> list[Factor]:
    """The strongest first. Call it without the fleet's lock."""
    with store.database.read() as db:
        stored = details.load(db, row.tolist())
    with store.lock:
        if (own := stored.get(fleet.arms.id[row[0]])) is None:
            return []
        moves = list(_moves(fleet, row, own.label_values(), at))
    factors = [
        Factor(kind=kind, text=text if times is None else f"{text}, {_times(times)}", times=times)
        for kind, text, times in moves
        if times is None or max(times, 1 / times) >= _WORTH_SAYING
    ]
    return sorted(factors, key=lambda each: -abs(np.log(each.times or np.inf)))


def label_names(labels: Mapping[str, str], group: str | None) -> dict[int, tuple[str | None, str]]:
    """A component's labels by their codes. Its group has no name."""
    codes = encode([details.encode_labels({name: value}) for name, value in labels.items()])
    names: dict[int, tuple[str | None, str]] = {group_code(group): (None, group)} if group else {}
    return names | dict(zip(codes[:1].ravel().tolist(), labels.items(), strict=True))


def _moves(fleet: Fleet, row: Ints, labels: Mapping[str, str], at: float) -> Iterator[_Move]:
    arms, (key,), pool = fleet.arms, row, fleet.pool_of(row[0])
    if (left_over := float(arms.left_over[key])) >= 0.005:
        cause = "its repair failed" if arms.abnormal[key] else "the last check missed something"
        yield "left_over", f"a chance of {left_over:.0%} that {cause}", None
    if arms.profile_kind[key] != ProfileKind.LEARNED:
        return

    model, guess = fleet.knowledge.models[pool.id], 1 / arms.profile_time[key]
    if np.isnan(guess):
        yield from _label_moves(model, label_names(labels, arms.group[key]), fleet.label_codes(row))
        guess = model.prior[MEAN] * fleet.label_factors(row, model)[0]
    history = f"its own record of {arms.hits[key]:,} new in {arms.probes[key]:,} checks"
    yield "history", history, float(fleet.derived.rate[key] / pool.slot / guess)

    paces = beliefs.paces(arms, row, model, fleet.knowledge.group_lifts[fleet.derived.group[row]])
    news = "fresh findings" if paces.wave[0] > 1 else "no fresh findings"
    yield "wave", f"{news} in the group {arms.group[key]}", float(paces.wave[0])
    yield "unfixed", "a finding that probably still hides anything new", float(paces.streak[0])
    if not arms.alert_severity[key]:
        yield "no_alert", "no alert since its last check", float(paces.no_alert[0])
    elif not np.isnan(arms.observed_at[key]):
        waited = max(int(fleet.risk.waited(row, pool.slot_of(at))[0]), 1) * pool.slot
        host = "is usually " + ("quiet" if arms.alert_span[key] > 2 * model.cycle else "noisy")
        if arms.past_time[key] < 2 * model.cycle:
            host = "has little record of alerts yet"
        times = paces.no_alert[0] + arms.alert_worth[key] * arms.alert_span[key] / waited
        yield "alert", f"an alert from a host that {host}", float(times)


def _label_moves(
    model: Model, names: Mapping[int, tuple[str | None, str]], learned: effects.Codes
) -> Iterator[_Move]:
    codes = np.array([code for code in names if code in learned], np.uint32)
    factors = effects.factors(model.effects, codes[None]).tolist()
    for code, factor in zip(codes.tolist(), factors, strict=True):
        name, value = names[code]
        yield ("label", f"{name}={value}", factor) if name else ("group", f"group {value}", factor)


def _times(factor: float) -> str:
    return f"{factor:,.0f} times" if factor >= 10 else f"{factor:.2g} times"
