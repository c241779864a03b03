"""The connection to an MQTT broker: a persistent session at QoS 1, which is made again whenever it is lost."""

from __future__ import annotations

import ipaddress
import queue
import ssl
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.subscribeoptions import SubscribeOptions

from ...privacy import InfeasibleError, InputError
from ...privacy.checks import readable_file

PORT, TLS_PORT = 1883, 8883
NEVER = 0xFFFFFFFF  # for the session's expiry
IN_FLIGHT = 2000  # messages that the broker may send before any is acknowledged
RETRY_SECONDS = (1, 30)
PARTING_SECONDS = 2.0


@dataclass(frozen=True)
class Access:
    """Where the broker is, and how to get in."""

    host: str
    port: int
    client_id: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_local(self) -> bool:
        """Whether the broker is on this machine."""
        with suppress(ValueError):
            return ipaddress.ip_address(self.host).is_loopback
        return self.host == "localhost"


def address_of(text: str, secure: bool) -> tuple[str, int]:
    """The host and the port of `HOST`, `HOST:PORT` or `[IPv6]:PORT`."""
    if "@" in text or "/" in text:
        raise InputError("--broker takes only HOST:PORT. A password goes in --password-file, and TLS is --tls")
    host, _, port = text.rpartition(":") if ":" in text and not text.endswith("]") else (text, "", "")
    if not host.strip("[]") or (port and not (port.isdecimal() and 0 < int(port) < 65536)):
        raise InputError(f"--broker {text!r} must be HOST:PORT, such as localhost:{PORT}")
    return host.strip("[]"), int(port or (TLS_PORT if secure else PORT))


def tls_context(authority: str | None, certificate: str | None, key: str | None) -> ssl.SSLContext:
    """It verifies the broker's certificate and name, by the `authority` or else by the system's."""
    for path in filter(None, (authority, certificate, key)):
        readable_file(path)
    try:
        context = ssl.create_default_context(cafile=authority)
    except ssl.SSLError:
        raise InputError(f"{authority}: holds no certificate in PEM form") from None
    try:
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(f"{certificate}: needs a certificate and its key in PEM form, without a passphrase") from None
    return context


def require_apart(subscribed: Sequence[str], published: Sequence[str]) -> None:
    """Whoever may read the release must not get the raw readings with it, and the feed must not eat its own rows."""
    for topic in published:
        if not topic or topic.startswith("$") or set(topic) & set("+#\0"):
            raise InputError(f"cannot publish on {topic!r}: a topic is not empty, and has no +, # or leading $")
    if len(set(published)) < len(published):
        raise InputError("the rows, the answers and the status each need a topic of their own")
    for pattern in subscribed:
        levels = pattern.split("/")
        if not pattern or "#" in levels[:-1] or any(len(level) > 1 and set(level) & set("+#") for level in levels):
            raise InputError(f"cannot subscribe to {pattern!r}: + and # each stand for a whole level, and # comes last")
        if pattern.startswith(("$share/", "$queue/")):
            raise InputError(
                f"cannot subscribe to {pattern!r}: a shared subscription would bring only some of the rows"
            )
        for topic in (topic for topic in published if mqtt.topic_matches_sub(pattern, topic)):
            raise InputError(
                f"cannot publish on {topic!r}, because the raw readings come on {pattern!r}; keep the two apart"
            )


def is_covered(topic: str, patterns: Sequence[str]) -> bool:
    """Whether a subscription to any of the `patterns` brings this topic."""
    return any(mqtt.topic_matches_sub(pattern, topic) for pattern in patterns)


class Message(NamedTuple):
    """It `arrived` by the system's clock, on the `connection` of that number."""

    topic: str
    payload: bytes
    arrived: float
    connection: int
    mid: int
    qos: int


class Link:
    """Paho's thread keeps the connection alive, and all else happens in the caller's, through `wait`.

    `since` is when the subscriptions were confirmed, or None while there is no connection. `pending` holds the
    messages that the broker has not confirmed.
    """

    def __init__(self, access: Access, topics: Sequence[str], say: Callable[[str], object]) -> None:
        self.access, self.topics, self.say = access, list(topics), say
        self.since: float | None = None
        self.pending: dict[int, str] = {}
        self._events = queue.SimpleQueue[Message | Callable[[], object]]()
        self._lock, self._connection, self._has_worked, self._trouble = threading.Lock(), 0, False, ""
        self._exact, self._patterns = set(topics), [topic for topic in topics if set(topic) & set("+#")]
        self._client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2, access.client_id, protocol=mqtt.MQTTv5, manual_ack=True
        )
        if access.username:
            client.username_pw_set(access.username, access.password)
        if access.tls:
            client.tls_set_context(access.tls)
        client.reconnect_delay_set(*RETRY_SECONDS)
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_disconnect, client.on_subscribe = self._on_disconnect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish

    @contextmanager
    def connected(self, status: str | None = None, lost: str = "", stopped: str = "") -> Iterator[None]:
        """The topic `status` keeps `stopped` after the block, or `lost` if the connection dies.

        The session outlives the connection if there are subscriptions.
        """
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval, properties.ReceiveMaximum = NEVER if self.topics else 0, IN_FLIGHT
        if status:
            self._client.will_set(status, lost, qos=1, retain=True)
        self._client.connect_async(self.access.host, self.access.port, clean_start=False, properties=properties)
        self._client.loop_start()
        try:
            yield
        finally:
            with suppress(RuntimeError, ValueError):
                if status:
                    self._client.publish(status, stopped, qos=1, retain=True).wait_for_publish(PARTING_SECONDS)
            self._client.disconnect()
            self._client.loop_stop()

    def wait(self, seconds: float) -> list[Message]:
        """The messages that have come, after waiting for anything to happen. Each must be acknowledged."""
        messages = []
        with suppress(queue.Empty):
            event = self._events.get(timeout=seconds)
            while True:
                if isinstance(event, Message):
                    messages.append(event)
                else:
                    event()
                if len(messages) >= IN_FLIGHT:
                    break
                event = self._events.get_nowait()
        return messages

    def is_wanted(self, topic: str) -> bool:
        """A session also keeps the subscriptions of earlier runs."""
        return topic in self._exact or is_covered(topic, self._patterns)

    def acknowledge(self, messages: Sequence[Message]) -> None:
        """The broker may forget these. Those of an earlier connection will come again, perhaps under other numbers."""
        with self._lock:
            for message in (one for one in messages if one.connection == self._connection):
                self._client.ack(message.mid, message.qos)

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        """It is sent again after each new connection, until the broker confirms it."""
        self.pending[self._client.publish(topic, payload, qos=1, retain=retain).mid] = topic

    def _on_connect(self, client: mqtt.Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            remedy = "Check --username and the password, and that it speaks MQTT 5"
            return self._events.put(lambda: self._failed(f"refused the connection ({reason}). {remedy}", fatal=True))
        if not self.topics:
            return self._events.put(lambda: self._subscribed([]))
        options = SubscribeOptions(qos=1, retainHandling=SubscribeOptions.RETAIN_SEND_IF_NEW_SUB)
        client.subscribe([(topic, options) for topic in self.topics])
        if self._has_worked and not flags.session_present:
            forgot = (
                "The broker has forgotten the session, so what was sent meanwhile is lost. Turn its persistence on."
            )
            self._events.put(lambda: self.say(forgot))
        return None

    def _on_connect_fail(self, client: mqtt.Client, data: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error
        if isinstance(error, ssl.SSLCertVerificationError):
            problem = f"could not be verified ({error.verify_message}). Check its name, and --ca-file"
            return self._events.put(lambda: self._failed(problem, fatal=True))
        return self._events.put(
            lambda: self._failed(f"cannot be reached ({getattr(error, 'strerror', None) or error})")
        )

    def _on_disconnect(self, client: mqtt.Client, data: Any, flags: Any, reason: Any, properties: Any) -> None:
        with self._lock:
            self._connection += 1
        hint = "" if self._has_worked else ". Check whether it needs --tls, or a certificate from this client"
        self._events.put(lambda: self._failed(f"closed the connection{hint}"))

    def _on_subscribe(self, client: mqtt.Client, data: Any, mid: int, reasons: Any, properties: Any) -> None:
        self._events.put(lambda: self._subscribed(reasons))

    def _on_message(self, client: mqtt.Client, data: Any, message: mqtt.MQTTMessage) -> None:
        self._events.put(
            Message(message.topic, bytes(message.payload), time.time(), self._connection, message.mid, message.qos)
        )

    def _on_publish(self, client: mqtt.Client, data: Any, mid: int, reason: Any, properties: Any) -> None:
        self._events.put(lambda: self._published(mid, reason))

    def _subscribed(self, reasons: Sequence[Any]) -> None:
        for topic in (topic for topic, reason in zip(self.topics, reasons) if reason.is_failure):
            raise InfeasibleError(f"the broker at {self.access} does not let this client read {topic!r}")
        self.since, self._has_worked, self._trouble = time.time(), True, ""
        self.say(f"Connected to {self.access}.")

    def _published(self, mid: int, reason: Any) -> None:
        topic = self.pending.pop(mid, None)
        if reason.is_failure:
            raise InfeasibleError(
                f"the broker at {self.access} refused a message on {topic!r} ({reason}). Nothing is lost: mend its "
                "access rules, and start again"
            )

    def _failed(self, problem: str, fatal: bool = False) -> None:
        """What has never worked is a mistake, and what has is an outage."""
        self.since = None
        if fatal and not self._has_worked:
            raise InfeasibleError(f"the broker at {self.access} {problem}")
        if problem != self._trouble:
            self._trouble = problem
            self.say(f"The broker at {self.access} {problem}. Trying again.")
