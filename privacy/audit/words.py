"""Verdicts in plain words. None of them says "private" without saying which kind."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping

from ..errors import listing
from .evidence import Evidence
from .view import DESCRIPTIONS

NO_ROLES = (
    "The model names no controls or known inputs, so every input counts as secret. If the requester knows any, "
    "name them (--controls, --known): that can expose the rest."
)


def sentences(
    view: str,
    verdicts: Mapping[str, str],
    evidence: Mapping[str, Evidence],
    inputs: Container[str],
    doubtful: Iterable[str],
) -> list[str]:
    """One sentence per verdict, for the target `inputs` and then for the initial states."""
    verdicts = {**verdicts, **{name: "doubtful" for name in doubtful if verdicts[name] != "exposed"}}
    lines = [f"Against {DESCRIPTIONS[view]}:"]
    for is_input, kind, say in (
        (True, "exposed", _exposed),
        (True, "doubtful", _doubtful),
        (True, "transient", _transient),
        (True, "persistent", _persistent),
        (False, "exposed", _exposed),
        (False, "doubtful", _doubtful),
        (False, "protected", _protected),
    ):
        if names := [name for name, verdict in verdicts.items() if verdict == kind and (name in inputs) == is_input]:
            subject = ("" if is_input else "Initial ") + listing(names, 4)
            lines.append(f"{subject}: {say([evidence[name] for name in names])}")
    return lines


def _exposed(found: list[Evidence]) -> str:
    steps = max(e.steps or 0 for e in found)
    if not steps:
        return "exposed. Known to the requester without any release."
    gains = [e.noise_gain for e in found if e.noise_gain is not None]
    noise = "noise gain not computed"
    if len(gains) == len(found):
        most = float(f"{max(gains):.3g}")
        noise = f"sensor noise is multiplied by {'up to ' * (max(gains) > 1.001 * min(gains))}{most:,g}"
    return f"exposed. Exactly recoverable within {steps} released sample{'s' * (steps > 1)} ({noise})."


def _doubtful(found: list[Evidence]) -> str:
    return "doubtful. Treat as exposed."


def _transient(found: list[Evidence]) -> str:
    half = min((e.half_life for e in found if e.half_life is not None), default=float("inf"))
    fate = "stays or grows" if half == float("inf") else f"halves in as little as {half:.3g} steps"
    return (
        f"only transiently protected. The ambiguity is a few numbers, {fate}, and is gone once the "
        "requester knows a few values (an empty night). Treat as exposed."
    )


def _persistent(found: list[Evidence]) -> str:
    mask = float(f"{max(e.mask or 1 for e in found):.2g}")
    return (
        "persistently protected on the nominal model. New ambiguity enters at every step, "
        "though prior knowledge, sums or whole-number counts may still narrow it."
    ) + f" Hiding one unit takes a change of up to {mask:,g} in the other inputs." * (mask >= 10)


def _protected(found: list[Evidence]) -> str:
    return "protected (Definition 1). Later values may still be inferred."
