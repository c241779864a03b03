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


def pool_advice(guarantee: Guarantee, kept: Mapping[str, float | None], stretch: Stretch) -> Iterator[str]:
    """A sentence for each kind of which some signal keeps little."""
    channels = guarantee.channels
    alone = [j for j, one in enumerate(channels) if len(one.members) == len(one.rooms) == 1]
    for kind in dict.fromkeys(channels[j].signal.kind for j in alone):
        alike = [j for j in alone if channels[j].signal.kind == kind and kind != "category"]
        if poor := [j for j in alike if (share := kept[channels[j].name]) is not None and share < LITTLE]:
            others = sorted(set(alike) - set(poor), key=lambda j: max(channels[j].envelope.rise))
            names = listing(channels[j].name for j in poor)
            yield f"Little is kept of {names}. {_remedy(guarantee, poor, others, stretch)}"


def _remedy(guarantee: Guarantee, poor: list[int], others: list[int], stretch: Stretch) -> str:
    """The smallest pool that holds the poor channels and is useful, or the number of rooms that it would take."""
    every = poor + others
    sizes = sorted({min(len(every), max(2, len(poor)) * 2**k) for k in range(len(every).bit_length())} - {1})
    tries = [(every[:size], 1) for size in sizes] + [(every, more) for more in MORE_ROOMS]
    for (members, more), share in zip(tries, _kept(guarantee, tries, guarantee.spending.series[poor[0]], stretch)):
        if share >= USEFUL and more == 1:
            way = "total" if guarantee.channels[poor[0]].signal.kind in ("meter", "power") else "mean"
            names = listing((guarantee.channels[j].name for j in members), 12)
            return f"A pool with the {way} of {names} would keep about {share:.1f}."
        if share >= USEFUL:
            return (
                f"A pool of about {more * len(members)} such rooms would keep {share:.1f}. Until then, use the answers."
            )
    return "No pool of such rooms would help. Use the answers."


def _kept(guarantee: Guarantee, tries: list[tuple[list[int], int]], share: float, stretch: Stretch) -> Array:
    """Of each pool of some members, with so many times the rooms.

    More rooms divide the bound by their number, and the spread of their mean by its root if they move independently.
    """
    pools: list[Channel] = []
    for k, (members, more) in enumerate(tries):
        pool = pool_of(f"{k}", [guarantee.channels[j] for j in members], guarantee.hide, guarantee.dt)
        envelope = replace(pool.envelope, rise=tuple(rise / math.sqrt(more) for rise in pool.envelope.rise))
        signal = pool.signal.model_copy(update={"kind": "power"} if pool.signal.kind == "meter" else {})
        pools.append(replace(pool, members=(pool.name,), envelope=envelope, signal=signal))
    honest, blank = (
        np.column_stack([_mean((values / guarantee.scales)[:, members]) for members, _ in tries])
        for values in (stretch.honest, stretch.blank)
    )
    mu = mu_of(guarantee.hide.max_accuracy) * math.sqrt(share)
    spans = np.array([expected_kept(one.envelope, typical_of(one.signal), mu)[1] for one in pools])
    trial = replace(
        guarantee,
        plan=guarantee.plan.model_copy(update={"answers": Answers(questions=[])}),
        channels=pools,
        signals=tuple(one.name for one in pools),
        spending=Spending(np.full(len(pools), share), spans, np.zeros((len(QUESTIONS), len(pools)))),
    )
    estimate = release_whole(trial, stretch.seconds, honest, stretch.known, Seeded(np.random.default_rng(0))).estimate
    return np.asarray(1 - (rms_of(estimate - honest) / nonzero(rms_of(blank - honest))) ** 2)


def _mean(values: Array) -> Array:
    return np.where(np.isnan(values).all(axis=1), np.nan, mean_of(values.T))
