"""A feed from MQTT to MQTT.

A message is acknowledged only when it is in the state, and a row is marked as sent only when the broker has confirmed
it. So after a crash something may come or go twice, with the same values, and nothing is lost.
"""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ...privacy.files import plain
from .broker import Link, Message
from .causes import Cause
from .keeping import Keeper
from .messages import Messages
from .punctual import Punctual

POLL_SECONDS = 0.2
FAILING = 10  # messages in a row that were set aside
ANSWER = ("start", "end", "signal", "question", "value", "low", "high")


class Topics(NamedTuple):
    """Those that are published."""

    rows: str
    answers: str
    status: str


class Server:
    """Without a `clock`, only the rows' own times end steps."""

    def __init__(
        self,
        keeper: Keeper,
        link: Link,
        messages: Messages,
        clock: Punctual | None,
        topics: Topics,
        say: Callable[[str], object],
    ) -> None:
        self.keeper, self.link, self.messages, self.clock = keeper, link, messages, clock
        self.topics, self.say = topics, say
        self._in_flight: int | None = None  # the time up to which rows are with the broker, unconfirmed
        self._told: tuple[float | None, str] | None = None
        self._set_aside = 0  # messages since the last that could be used
        keeper.steps.round_times = True
        keeper.steps.live &= clock is not None

    def run(self) -> None:
        """Until it is interrupted."""
        lost, stopped = (json.dumps({"status": word}) for word in ("offline", "stopped"))
        for line in self.keeper.feed.standing():
            self.say(line)
        with self.link.connected(self.topics.status, lost, stopped):
            while True:
                now = time.time()  # whatever came before this is among the messages
                self._take(self.link.wait(POLL_SECONDS), now)
                if self.link.since:
                    self._send()

    def _take(self, arrived: list[Message], now: float) -> None:
        steps = self.keeper.steps
        for message in (one for one in arrived if self.link.is_wanted(one.topic)):
            lost = steps.aside.lost
            row = self.messages.row(message.topic, message.payload, message.arrived if self.clock else None)
            if row and (not self.clock or self.clock.admits(row, self.messages.now(message.arrived))):
                steps.add([row])
            self._set_aside = self._set_aside + 1 if steps.aside.lost > lost else 0 if row else self._set_aside
            if self._set_aside == FAILING and steps.aside.lost > lost:
                self.say(f"The last {FAILING} messages were all set aside. So far: {steps.aside}.")
        if self.clock and self.link.since:
            self.clock.tick(self.messages.now(now), now - self.link.since)
        if arrived or steps.until > steps.next:
            self.keeper.advance()
            self.link.acknowledge(arrived)
        while steps.aside.notes:
            self.say(steps.aside.notes.pop(0))

    def _send(self) -> None:
        """One part at a time, so that memory stays flat however long the broker was away."""
        if self.link.pending:
            return
        if self._in_flight is not None:
            self.keeper.sent(self._in_flight)
        outgoing = next(self.keeper.unsent(), None)
        self._in_flight = outgoing.end if outgoing else None
        for stamp, *cells in outgoing.rows if outgoing and self.keeper.terms.names else ():
            row = {"time": stamp.replace(" ", "T")} | dict(zip(self.keeper.terms.names, cells))
            self.link.publish(self.topics.rows, json.dumps(row))
        for answer in outgoing.answers if outgoing else ():
            self.link.publish(self.topics.answers, json.dumps(plain(dict(zip(ANSWER, answer)))))
        if self._told != (told := (self.link.since, json.dumps(self.health()))):
            self._told = told
            self.link.publish(self.topics.status, told[1], retain=True)

    def health(self) -> dict[str, Any]:
        """It tells nothing of when readings came, beyond what the rows do."""
        ledger, holding = self.keeper.state.ledger, self.keeper.feed.holding()
        latest = max(
            (one for one in ledger.periods if one.plan == self.keeper.terms.plan), key=lambda one: one.end, default=None
        )
        status = "fallback" if holding.keys() - {Cause.COLD.label} else "warming up" if holding else "ok"
        return {
            "status": "bad input" if self._set_aside >= FAILING else status,
            "last": latest and latest.last_stamp.replace(" ", "T"),
            "plan": self.keeper.terms.plan,
            "held_back": holding,
            "set_aside": ledger.set_aside,
        }
