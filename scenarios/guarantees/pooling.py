"""Says which pool would make a useless signal useful, by trying some on the true readings."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...privacy.checks import Array
from ...privacy.errors import listing
from ...privacy.guarantee.accounting import mu_of
from ...privacy.guarantee.budget import expected_kept
from ...privacy.guarantee.tallies import QUESTIONS
from ...privacy.jobs import at_work
from ...privacy.learn.series import mean_of, rms_of
from ...privacy.noise import Seeded
from ...privacy.structure.linalg import nonzero
from ..spec.plan import Answers
from .channels import Channel, pool_of
from .guarantee import Guarantee
from .limits import typical_of
from .spending import Spending
from .whole import release_whole

LITTLE, USEFUL = 0.1, 0.4  # kept
MORE_ROOMS = (2, 4, 8, 16, 32, 64, 128)  # times those that there are


class Stretch(NamedTuple):
    """Some weeks of a log: its local times and known columns, and the channels' truth and blank release."""

    seconds: Array
    known: Array
    honest: Array
    blank: Array


class _Try(NamedTuple):
    """A pool of some channels, the `members`, with so many times `more` rooms, that gets this `share` of the budget."""

    members: list[int]
    more: int
    share: float


def pool_advice(guarantee: Guarantee, kept: Mapping[str, float | None], stretch: Stretch) -> Iterator[str]:
    """A sentence for each kind of which some signal keeps little."""
    channels, cases = guarantee.channels, []
    alone = [j for j, one in enumerate(channels) if len(one.members) == len(one.rooms) == 1]
    for kind in dict.fromkeys(channels[j].signal.kind for j in alone):
        alike = [j for j in alone if channels[j].signal.kind == kind and kind != "category"]
        if poor := [j for j in alike if (share := kept[channels[j].name]) is not None and share < LITTLE]:
            others = sorted(set(alike) - set(poor), key=lambda j: max(channels[j].envelope.rise))
            cases.append((poor, _tries(poor, others, guarantee.spending.series[poor[0]])))
    every = [one for _, tries in cases for one in tries]
    shares: Iterator[float] = iter(_kept(guarantee, every, stretch) if every else ())
    for poor, tries in cases:
        useful = [(one, share) for one, share in zip(tries, shares) if share >= USEFUL]
        remedy = _remedy(channels, *useful[0]) if useful else "No pool of such rooms would help. Use the answers."
        yield f"Little is kept of {listing(channels[j].name for j in poor)}. {remedy}"


def _tries(poor: list[int], others: list[int], share: float) -> list[_Try]:
    """Ever larger pools that hold the `poor` channels."""
    every = poor + others
    sizes = sorted({min(len(every), max(2, len(poor)) * 2**k) for k in range(len(every).bit_length())} - {1})
    return [_Try(every[:size], 1, share) for size in sizes] + [_Try(every, more, share) for more in MORE_ROOMS]


def _remedy(channels: list[Channel], pool: _Try, kept: float) -> str:
    if pool.more > 1:
        rooms = pool.more * len(pool.members)
        return f"A pool of about {rooms} such rooms would keep {kept:.1f}. Until then, use the answers."
    way = "total" if channels[pool.members[0]].signal.kind in ("meter", "power") else "mean"
    return (
        f"A pool with the {way} of {listing((channels[j].name for j in pool.members), 12)} would keep about {kept:.1f}."
    )


def _kept(guarantee: Guarantee, tries: list[_Try], stretch: Stretch) -> Array:
    """More rooms divide the bound by their number, and the spread of their mean by its root if they move apart."""
    pools: list[Channel] = []
    for k, (members, more, _) in enumerate(tries):
        pool = pool_of(f"{k}", [guarantee.channels[j] for j in members], guarantee.hide, guarantee.dt)
        envelope = replace(pool.envelope, rise=tuple(rise / math.sqrt(more) for rise in pool.envelope.rise))
        signal = pool.signal.model_copy(update={"kind": "power"} if pool.signal.kind == "meter" else {})
        pools.append(replace(pool, members=(pool.name,), envelope=envelope, signal=signal))
    honest, blank = (
        np.column_stack([_mean((values / guarantee.scales)[:, members]) for members, *_ in tries])
        for values in (stretch.honest, stretch.blank)
    )
    shares = np.array([one.share for one in tries])
    levels = (mu_of(guarantee.hide.max_accuracy) * np.sqrt(shares)).tolist()
    spans = np.array([expected_kept(one.envelope, typical_of(one.signal), mu)[1] for one, mu in zip(pools, levels)])
    trial = replace(
        guarantee,
        plan=guarantee.plan.model_copy(update={"answers": Answers(questions=[])}),
        channels=pools,
        signals=tuple(one.name for one in pools),
        spending=Spending(shares, spans, np.zeros((len(QUESTIONS), len(pools)))),
    )
    with at_work(None):
        made = release_whole(trial, stretch.seconds, honest, stretch.known, Seeded(np.random.default_rng(0)))
    return np.asarray(1 - (rms_of(made.estimate - honest) / nonzero(rms_of(blank - honest))) ** 2)


def _mean(values: Array) -> Array:
    return np.where(np.isnan(values).all(axis=1), np.nan, mean_of(values.T))
