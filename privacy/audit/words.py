"""Verdicts in plain words. None of them says "private" without saying which kind."""

from __future__ import annotations

from collections.abc import Mapping

from ..errors import listing
from .evidence import Evidence
from .view import DESCRIPTIONS


def sentences(view: str, verdicts: Mapping[str, str], evidence: Mapping[str, Evidence]) -> list[str]:
    lines = [f"Against {DESCRIPTIONS[view]}:"]
    for kind, say in (
        ("exposed", _exposed),
        ("transient", _transient),
        ("persistent", _persistent),
        ("protected", _protected),
    ):
        if names := [name for name, verdict in verdicts.items() if verdict == kind]:
            lines.append(f"{listing(names, 4)}: {say([evidence[name] for name in names])}")
    return lines


def _exposed(found: list[Evidence]) -> str:
    steps = max(e.steps or 0 for e in found)
    if not steps:
        return "exposed. Known to the requester without any release."
    gains = [e.noise_gain for e in found if e.noise_gain is not None]
    noise = "noise gain not computed"
    if len(gains) == len(found):
        noise = f"sensor noise is multiplied by {'up to ' * (max(gains) > 1.001 * min(gains))}{float(f'{max(gains):.3g}'):,g}"
    return f"exposed. Exactly recoverable within {steps} released sample{'s' * (steps > 1)} ({noise})."


def _transient(found: list[Evidence]) -> str:
    half = min((e.half_life for e in found if e.half_life is not None), default=float("inf"))
    fate = "stays or grows" if half == float("inf") else f"halves in as little as {half:.3g} steps"
    return (
        f"only transiently protected. The ambiguity is a few numbers, {fate}, and is gone once the "
        "requester knows a few values (an empty night). Treat as exposed."
    )


def _persistent(found: list[Evidence]) -> str:
    return (
        "persistently protected on the nominal model. New ambiguity enters at every step, "
        "though prior knowledge or sums may still narrow it."
    )


def _protected(found: list[Evidence]) -> str:
    return "initial value protected (Definition 1). Later values may still be inferred."
