"""Once a feed is seen to be live, the clock ends its steps. Otherwise the moment at which a row goes out, or the want
of one, would show when readings came, and those may come only with people."""

from __future__ import annotations

from collections.abc import Callable

from ..tables.aside import FAR
from ..tables.steps import Assembler, Row

SKEW = 300.0  # seconds by which a sender's clock may be fast


class Punctual:
    """A step ends `wait` seconds after its time. All times are on the rows' clock."""

    def __init__(self, steps: Assembler, wait: float, say: Callable[[str], object]) -> None:
        self.steps, self.wait, self.say = steps, wait, say
        self._on_time_since: float | None = None
        self._backlog_at = -float("inf")  # when the last message came, if it was an old one

    def admits(self, row: Row, arrived: float) -> bool:
        """A feed is live when its rows have been on time for half a step. Then none may lie in the future."""
        steps, age = self.steps, arrived - row.seconds
        if steps.live and age < -max(steps.dt, SKEW):
            remedy = "put the sender's clock right, or pass --replay if the feed runs faster than the clock"
            steps.aside.add(FAR, f"{row.place}: has a time in the future; {remedy}")
            return False
        is_on_time = -min(steps.dt, SKEW) <= age <= (steps.spacing or steps.dt) + self.wait
        self._backlog_at = -float("inf") if is_on_time else arrived
        self._on_time_since = (self._on_time_since or arrived) if is_on_time else None
        if self._on_time_since and not steps.live and arrived - self._on_time_since >= steps.dt / 2:
            steps.live = True
            self.say(f"The feed is live, so each row now goes out {self.wait:g} s after its step has ended.")
        return True

    def tick(self, now: float, listened: float) -> None:
        """Old rows may still be on their way for `wait` seconds after a new connection, or after the last of them."""
        if self.steps.live:
            has_caught_up = min(listened, now - self._backlog_at) >= self.wait
            self.steps.close((now if has_caught_up else min(now, self.steps.last)) - self.wait)
