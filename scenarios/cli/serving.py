"""`dynveil serve`, and the part of `dynveil run` that makes it a building on the same broker."""

from __future__ import annotations

import hashlib
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ...privacy import InputError, checks
from ...privacy.files import read_text
from ...sim.interrupts import Interrupts
from ..feeds.keeping import Keeper
from ..feeds.messages import Messages
from ..feeds.noises import noises_of
from ..feeds.punctual import Punctual
from ..feeds.tabular import assembler_of, digest_of
from ..logs.fitted import Fitted
from ..runs.writer import Progress
from ..spec.occupancy import ReadOptions
from ..state.store import open_state
from .feed_arguments import PASSWORD

if TYPE_CHECKING:
    from ..feeds.broker import Access

WAIT_SECONDS = 60.0


def serve_command(args: Namespace) -> int:
    """Until it is stopped. Gives the exit status, which is 1 during a fallback."""
    _require_paho()
    from ..feeds.broker import Link, is_covered, require_apart
    from ..feeds.serving import Server, Topics

    fitted, access = Fitted.load(args.sanitizer), _access(args, args.state)
    topics = Topics(args.publish, args.answers or f"{args.publish}/answers", args.status or f"{args.publish}/status")
    require_apart([*args.subscribe, *fitted.plan.topics], topics)
    subscribed = [*args.subscribe, *(topic for topic in fitted.plan.topics if not is_covered(topic, args.subscribe))]
    if not subscribed:
        raise InputError("give --subscribe TOPIC, since the sanitizer's plan has no [topics]")
    wait = min(fitted.dt, WAIT_SECONDS) if args.wait is None else checks.number("--wait", args.wait, above=0)
    steps = assembler_of(fitted, ReadOptions())
    steps.after_gap = args.after_gap
    with open_state(args.state) as state, Interrupts():
        keeper = Keeper(fitted, digest_of(args.sanitizer), state, steps, noises_of(args.seed), _log, onward=True)
        clock = None if args.replay or not fitted.span else Punctual(steps, wait, _log)
        server = Server(
            keeper,
            Link(access, subscribed, _log),
            Messages(steps, fitted.plan.topics, bool(fitted.span)),
            clock,
            topics,
            _log,
        )
        try:
            server.run()
        except KeyboardInterrupt:
            _log(f"Stopped. Rows set aside: {str(steps.aside) or 'none'}.")
    return int(bool(keeper.feed.standing()))


@contextmanager
def as_building(args: Namespace, shown: Progress) -> Iterator[Progress]:
    """The run's `progress`, which also publishes its raw readings."""
    if not (args.broker and args.publish and args.realtime):
        raise InputError("to publish its readings, a run needs all of --broker, --publish and --realtime")
    _require_paho()
    from ..feeds.broker import require_apart
    from ..feeds.building import publishing

    require_apart([], [args.publish])
    with publishing(_access(args, args.out), args.publish, _log) as publish:
        yield lambda *news: (publish(*news), shown(*news))


def _require_paho() -> None:
    if not find_spec("paho"):
        raise InputError("MQTT needs paho-mqtt: pip install 'dynveil[mqtt]'")


def _log(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


def _access(args: Namespace, folder: str) -> Access:
    """A client keeps its name, and so its session, as long as it keeps its `folder` and its topic."""
    from ..feeds.broker import TLS_PORT, Access, address_of, tls_context

    secure = bool(args.tls or args.ca_file or args.cert_file)
    host, port = address_of(args.broker, secure)
    if args.key_file and not args.cert_file:
        raise InputError("--key-file needs --cert-file")
    if args.password_file and not args.username:
        raise InputError("--password-file needs --username")
    tls = tls_context(args.ca_file, args.cert_file, args.key_file) if secure or port == TLS_PORT else None
    password = read_text(args.password_file)[0].rstrip("\n") if args.password_file else os.environ.get(PASSWORD)
    name = hashlib.sha256(os.fsencode(Path(folder).resolve()) + args.publish.encode()).hexdigest()[:15]
    access = Access(host, port, args.client_id or f"dynveil-{name}", args.username, password, tls)
    if not tls and not access.is_local:
        _log("Warning: without --tls, the raw readings and any password cross the network unencrypted.")
    return access
