"""A real Mosquitto on the loopback address, with a client and `dynveil serve` as programs beside it."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import suppress

from helpers import DYNVEIL, listen, wait_until

PROGRAM = shutil.which("mosquitto", path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"]))
MISSING = "these tests need the MQTT broker Mosquitto: apt-get install mosquitto"
HOST = "127.0.0.1"


class Broker:
    """It keeps its sessions in `folder`, and saves them when it is stopped."""

    def __init__(self, folder, *settings):
        with socket.socket() as probe:
            probe.bind((HOST, 0))
            self.port = probe.getsockname()[1]
        self.address, self.settings, self.process = f"{HOST}:{self.port}", folder / "mosquitto.conf", None
        lines = [f"listener {self.port} {HOST}", *(settings or ["allow_anonymous true"]), f"user {getpass.getuser()}"]
        lines += ["persistence true", f"persistence_location {folder}/", "max_queued_messages 0"]
        self.settings.write_text("\n".join(lines) + "\n")

    def start(self):
        self.process = subprocess.Popen([PROGRAM, "-c", self.settings], stderr=subprocess.DEVNULL)
        wait_until(self._answers, self.process)

    def _answers(self):
        with suppress(OSError), socket.create_connection((HOST, self.port)):
            return True
        return False

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()


class Client:
    """The building and the requester. `heard[topic]` lists what came under out/."""

    def __init__(self, broker, login=None, authority=None):
        from paho.mqtt import client as mqtt

        self.broker, self.heard, self._ready = broker, {}, False
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "requester", clean_session=False)
        self._client.on_connect = lambda client, *rest: client.subscribe("out/#", qos=1)
        self._client.on_subscribe = lambda *rest: setattr(self, "_ready", True)
        self._client.on_message = self._note
        self._client.reconnect_delay_set(0.1, 0.5)
        if login:
            self._client.username_pw_set(*login)
        if authority:
            self._client.tls_set(str(authority))

    def _note(self, client, data, message):
        self.heard.setdefault(message.topic, []).append(json.loads(message.payload))

    def __enter__(self):
        self._client.connect(HOST, self.broker.port)
        self._client.loop_start()
        wait_until(lambda: self._ready, self.broker.process)
        return self

    def __exit__(self, *error):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, topic, payload):
        """Returns when the broker has it."""
        while not self._client.is_connected():
            time.sleep(0.02)
        text = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self._client.publish(topic, text, qos=1).wait_for_publish(60)

    def send_rows(self, log):
        for moment, row in zip(log.index, log.to_dict("records")):
            self.send("raw/rows", {"time": moment.isoformat(), **row})

    @property
    def rows(self):
        return self.heard.get("out/rows", [])

    @property
    def times(self):
        return {row["time"] for row in self.rows}

    @property
    def status(self):
        return self.heard.get("out/rows/status", [{}])[-1]


class Serve:
    """`dynveil serve` from raw/# to out/rows. Its log is added to `folder`/serve.log."""

    def __init__(self, folder, broker, *flags, env=None):
        self.log = folder / "serve.log"
        self.command = [*DYNVEIL, "serve", folder / "sanitizer.json", "--state", folder / "state"]
        self.command += ["--broker", broker.address, "--subscribe", "raw/#", "--publish", "out/rows", *map(str, flags)]
        self.env, self.process = os.environ | (env or {}), None

    def start(self, wait=True):
        with self.log.open("a") as log:
            before = self.log.read_text().count("Connected")
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=self.env, preexec_fn=listen)
        if wait:
            self.until(lambda: self.log.read_text().count("Connected") > before)

    def until(self, condition):
        wait_until(condition, self.process)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.kill()
