"""The arguments of a release that keeps running."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable

from .data_arguments import SEED

STATE = "a private folder for the filters' memory and the ledger"
AFTER_GAP = "believe rows that lie very far ahead of the last that went out"
PASSWORD = "DYNVEIL_MQTT_PASSWORD"


def add_feed_commands(
    command: Callable[[str, str], ArgumentParser], release: ArgumentParser, run: ArgumentParser
) -> None:
    """`command(name, summary)` adds a command. `release` and `run` get the flags that make them part of a feed."""
    run.add_argument("--broker", metavar="HOST:PORT", help="be a building: publish the raw readings over MQTT")
    run.add_argument("--publish", metavar="TOPIC", help="of those readings")
    _with_access(run)

    release.add_argument("--state", metavar="DIR", help=STATE)
    release.add_argument("--answers", metavar="FILE", help="where the answers of each closed period go")
    release.add_argument("--after-gap", action="store_true", help=AFTER_GAP)

    ledger = command("ledger", "show what has been released, and what a visit's guarantee has come to")
    ledger.add_argument("state", metavar="DIR", help="the folder that was passed to --state")
    ledger.add_argument("--json", action="store_true", help="print everything as JSON")

    serve = command("serve", "release the readings on an MQTT broker as they come")
    serve.add_argument("sanitizer", metavar="SANITIZER", help="the sanitizer.json that dynveil protect wrote")
    serve.add_argument("--state", required=True, metavar="DIR", help=STATE)
    serve.add_argument("--broker", required=True, metavar="HOST:PORT")
    serve.add_argument(
        "--subscribe", action="append", default=[], metavar="TOPIC", help="of the raw rows (default: the plan's topics)"
    )
    serve.add_argument("--publish", required=True, metavar="TOPIC", help="of the released rows")
    serve.add_argument("--answers", metavar="TOPIC", help="default: the published topic, with /answers after it")
    serve.add_argument("--status", metavar="TOPIC", help="default: the published topic, with /status after it")
    serve.add_argument("--wait", type=float, metavar="SECONDS", help="for late readings (default: a step, up to 60)")
    serve.add_argument("--replay", action="store_true", help="follow the rows' times alone, and never the clock")
    serve.add_argument("--after-gap", action="store_true", help=AFTER_GAP)
    serve.add_argument("--seed", type=int, help=SEED)
    _with_access(serve)


def _with_access(parser: ArgumentParser) -> None:
    access = parser.add_argument_group("access to the broker")
    access.add_argument("--client-id", metavar="NAME", help="names the session (default: one is made up)")
    access.add_argument("--username", metavar="NAME")
    access.add_argument("--password-file", metavar="FILE", help=f"default: the environment variable {PASSWORD}")
    access.add_argument("--tls", action="store_true", help="encrypt, and verify the broker (default on port 8883)")
    access.add_argument("--ca-file", metavar="FILE", help="the authority that signed the broker's certificate")
    access.add_argument("--cert-file", metavar="FILE", help="this client's certificate, if the broker asks for one")
    access.add_argument("--key-file", metavar="FILE", help="its key, if that is not in the same file")
