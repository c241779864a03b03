"""statement.html: one page for whoever signs a release, with a data sheet for whoever receives it.

It is written from `Claims` and from what is handed over, and so holds nothing private.
"""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from ...privacy.errors import listing
from ...privacy.evaluate.conclusion import LEAKS, NOT_ASSESSED
from ..guarantees.answering import Answer
from ..guarantees.faults import RULE, SERIES_RULE, flagged_by
from ..guarantees.limits import BREATH, MASS, MEMORY, WATTS
from .answer import guarantee_line, percent
from .page import Page
from .words import figure

Terms = Mapping[str, Any]
DONE = {
    "untouched": "nothing",
    "altered": "occupants' effect taken out, noised",
    "blank": "replaced by its usual course",
}


class Measure(NamedTuple):
    """The `outcome` of the attack on head counts, with the `budget`, and the highest skill that it leaves open."""

    outcome: str
    budget: float
    most: float | None


class Claims(NamedTuple):
    """The `terms` of the guarantee, and the `measure`, where there are such. `days` are the first and the last."""

    terms: Terms | None
    measure: Measure | None
    days: tuple[str, str]
    known: Sequence[str]
    seeded: bool


class Entry(NamedTuple):
    """A signal in the data sheet. `error` is the RMS of one value's."""

    name: str
    kind: str
    mark: str
    error: float | None
    unit: str


def write_statement(
    path: Path, claims: Claims, entries: Sequence[Entry], answers: Sequence[Answer], hashes: Mapping[str, str]
) -> None:
    """`hashes` are those of the other files that are handed over, by name."""
    page, terms = Page("Privacy statement and data sheet", printed=True), claims.terms
    today = datetime.date.today().isoformat()
    page.add(
        "note",
        f"Building data from {claims.days[0]} to {claims.days[1]}. Made by dynveil {version('dynveil')} on {today}.",
    )
    if claims.seeded:
        page.add("warning", "The noise came from a seed. None of this holds against anyone who knows or guesses it.")
    page.add("heading", "What is guaranteed")
    page.add(
        "text",
        _guaranteed(terms, claims.measure) if terms else "Nothing. This release has no guarantee for any one visit.",
    )
    page.add("heading", "What is only measured")
    page.add("text", _measured(claims.measure))
    page.add("heading", "What is assumed")
    page.add("list", *_assumed(claims))
    page.add("heading", "What is not hidden")
    page.add("list", *_not_hidden(claims))

    page.add("heading", "Data sheet")
    page.table(["Signals", "What was done", "Typical error", "Do not use it for"], list(_sheet(entries, claims)))
    page.add("text", *_uses(answers))
    page.add("heading", "Files")
    page.add("code", *(f"SHA-256 {digest}  {name}" for name, digest in hashes.items()))
    page.add("signature", "Name and role", "Date", "Signature")
    page.write(path)


def _guaranteed(terms: Terms, measure: Measure | None) -> str:
    counted = " For people whom the room's counter counted, it is replaced by the measured claim below." * bool(measure)
    return (
        f"From these files, {guarantee_line(terms)}. "
        f"That is Gaussian differential privacy with mu = {terms['mu']:.2f}, "
        f"or epsilon = {terms['epsilon'] + 0.005:.2f} at delta = {terms['delta']:g}. It holds against the "
        "receiver and anyone they pass the files to, whatever else they know, at any time of day, and also if the "
        f"hours are split up or spent in several rooms.{counted}"
    )


def _measured(measure: Measure | None) -> str:
    if measure is None:
        return "Nothing. No head counts were used, and no attack was tried."
    tried = "Attackers who had true head counts to learn from tried to work out the counts of other days."
    caveat = "A better attacker may do more."
    if measure.outcome == LEAKS:
        return f"{tried} They passed the limit of {measure.budget:.0%}. These files must not be handed over."
    if measure.most is None:
        return "The counts were too few or too faulty for a test. Nothing shows that they are hidden."
    found = f"This record rules out that they learn over {percent(max(0, measure.most))} of what was unexpected"
    verdict = "That does not show that the release is within" if measure.outcome == NOT_ASSESSED else "That is within"
    return f"{tried} {found}. {verdict} the limit of {measure.budget:.0%}. {caveat}"


def _assumed(claims: Claims) -> Iterator[str]:
    if terms := claims.terms:
        bases = {one["basis"] for one in terms["channels"].values()}
        if bases - {"range"}:
            rooms = listing((f"{name} {volume:g} m³" for name, volume in terms["volumes"].items()), 8)
            yield (
                f"{f'The rooms are at least this large: {rooms}. ' if rooms else ''}A person gives at most {WATTS:g} W "
                f"and {BREATH:g} litres of CO2 a second. Walls and furniture take up {1 - 1 / MASS:.0%} of the heat or "
                f"more. Two thirds of the warmth are gone after {MEMORY['temperature']:g} hours, and of the CO2 after "
                f"{MEMORY['co2']:g}. That includes what reaches other rooms, and a sensor's rounding. A visitor "
                "switches nothing that moves these signals, and does not decide whether their sensors report."
            )
        if bases & {"ventilation", "stated", "learnt"}:
            yield "The plan's ventilation and effects hold in each of its hours, by the log's clock, on holidays too."
        if "range" in bases:
            free = {name: one for name, one in terms["channels"].items() if one["basis"] == "range"}
            ranges = listing(_range(name, one) for name, one in free.items())
            has_meters = any(one["kind"] == "meter" for one in free.values())
            yield (
                f"A visit changes at most {terms['reach_hours']:g} hours of these readings, over all rooms: {ranges}."
                + (" A meter's last digit is small beside its greatest use in an hour." if has_meters else "")
            )
    if claims.measure:
        yield "The head counts are right and of these rooms, and the building goes on behaving as it did."
    public = f" So are these columns: {listing(claims.known)}." if claims.known else ""
    alone = "No other release covers these rooms and days."
    if terms and terms["overall_accuracy"]:
        overall = percent(terms["overall_accuracy"])
        alone = f"These days went out before, and all releases together allow {overall} accuracy. There is no other."
    yield f"{alone} The plan and the logger's step are public.{public}"


def _range(name: str, channel: Terms) -> str:
    least, most = channel["range"]
    return f"{name} (up to {most:g} an hour)" if channel["kind"] == "meter" else f"{name} ({least:g} to {most:g})"


def _not_hidden(claims: Claims) -> Iterator[str]:
    if terms := claims.terms:
        groups = ", ".join(f"{percent(accuracy)} for {size} people" for size, accuracy in terms["groups"].items())
        yield (
            f"Groups. Whether one came can be told with an accuracy of up to {groups}." if groups else "Larger groups."
        )
        daily = terms["every_day"]
        yield f"Someone who comes every day: about {percent(daily['accuracy'])} accuracy after {daily['days']} days."
        if terms["learnt_until"]:
            yield f"Visits up to {terms['learnt_until']}, from which the effects were learnt."
    else:
        yield "People whom the counter missed, a single rare visit, and someone who comes every day."
        yield "Groups of 2, 5 or 10 on a given day: the measured claim is about the average over all days."
    if terms and claims.measure:
        yield "That the head counts did not contradict the bounds."
    yield "The rooms' usual daily pattern, which sensors reported, the first and last day, and days without readings."


def _sheet(entries: Sequence[Entry], claims: Claims) -> Iterator[list[str]]:
    """A row for the signals that were treated alike. signals.csv has each one's own error."""
    alike: dict[tuple[str, ...], list[Entry]] = {}
    for entry in entries:
        unit = "a step" if entry.kind == "meter" else entry.unit
        alike.setdefault((entry.kind, unit, _done(entry, claims), _barred(entry, claims)), []).append(entry)
    for (kind, unit, done, barred), own in alike.items():
        errors = sorted({one.error for one in own if one.error is not None})
        sizes = " to ".join(dict.fromkeys(figure(size) for size in errors[:1] + errors[-1:]))
        yield [f"{listing((one.name for one in own), 4)} ({kind})", done, f"{sizes} {unit}" if errors else "-", barred]


def _barred(entry: Entry, claims: Claims) -> str:
    """What a series must not be used for."""
    channel = claims.terms["channels"][entry.name] if claims.terms else None
    if entry.mark == "altered" and channel and channel["says_little"]:
        return "anything; it is noise" if channel["basis"] == "range" else "anything but changes that last for days"
    return {
        "untouched": "-",
        "blank": "anything about the building's state",
        "answers only": "single days",
        "altered": "billing, or single days" if entry.kind == "meter" else "peaks, single hours, alarms or control",
    }[entry.mark]


def _done(entry: Entry, claims: Claims) -> str:
    if not claims.terms or entry.mark == "blank":
        return DONE[entry.mark]
    channel, steps = claims.terms["channels"][entry.name], []
    if len(channel["members"]) > 1:
        steps.append(f"{'total' if channel['is_total'] else 'mean'} of {listing(channel['members'], 4)}")
    steps.append("no series, only noised answers" if entry.mark == "answers only" else "noised, smoothed")
    return ", ".join([*steps, *(["occupants' effect taken out"] if claims.measure else [])])


def _uses(answers: Sequence[Answer]) -> Iterator[str]:
    estimates = "Altered values are estimates. Short gaps are filled, and peaks are flattened."
    if not any(one.question.startswith("hours_") for one in answers):
        yield f"{estimates} A stuck actuator, or a dead or frozen sensor, can look sound. {SERIES_RULE}"
        return
    yield (
        f"{estimates} Take means, totals and hours from answers.csv, where low and high give a 95% interval. "
        f"Readings near a band's end may count in part. To find faults: {RULE} Faults of a few days can pass unseen, "
        "and so can a frozen sensor that has no hours_frozen."
    )
    if flagged := [f"{one.signal} ({one.question} from {one.start[:10]})" for one in answers if flagged_by([one])]:
        yield f"Suspect by their answers: {listing(flagged)}."
