"""Three programs around one MQTT broker: a simulated building, `dynveil serve`, and a requester.

It needs the extra `mqtt` and Mosquitto, which it starts on the loopback address. This file is the requester.
"""

import json
import os
import queue
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack

from paho.mqtt import client as mqtt

HOST, STEPS = "127.0.0.1", 96
SITE = "maintenance --sanitizer none --set building.zones=1 --set disturbances.faults=0"


def dynveil(line: str, folder: str) -> subprocess.Popen:
    command = [sys.executable, "-m", "dynveil.scenarios.cli", *line.split()]
    return subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)


def requester(port: int) -> tuple[mqtt.Client, queue.SimpleQueue]:
    """Listens to the release, and to the health of the service."""
    heard = queue.SimpleQueue()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *rest: client.subscribe("released/#", qos=1)
    client.on_message = lambda client, data, message: heard.put((message.topic, json.loads(message.payload)))
    client.connect_async(HOST, port)
    client.loop_start()
    return client, heard


if __name__ == "__main__":
    mosquitto = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if not mosquitto:
        sys.exit("This example needs the MQTT broker Mosquitto.")
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        port = probe.getsockname()[1]

    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        # Four weeks of the building's past give the sanitizer.
        dynveil(f"run {SITE} --steps {28 * STEPS} --out past", folder).wait()
        dynveil("protect past/log.csv --private u:V_zone1 --signals y_actual:temp_zone1 --out fitted", folder).wait()

        # With no settings, Mosquitto listens to this machine alone.
        broker = running.enter_context(subprocess.Popen([mosquitto, "-p", str(port)], stderr=subprocess.DEVNULL))
        running.callback(broker.terminate)
        client, heard = requester(port)
        running.callback(client.disconnect)
        topics = f"--broker {HOST}:{port} --subscribe raw --publish released"
        serve = running.enter_context(dynveil(f"serve fitted/sanitizer.json --state state {topics}", folder))
        running.callback(serve.terminate)
        print("The service is", heard.get(timeout=60)[1]["status"])

        live = f"--seed 1 --steps {STEPS} --realtime 0.02 --broker {HOST}:{port} --publish raw --out live"
        running.enter_context(dynveil(f"run {SITE} {live}", folder))
        rows = {}
        while len(rows) < STEPS:
            topic, message = heard.get(timeout=60)
            if topic == "released":
                rows[message.pop("time")] = message
        print(f"The requester got {len(rows)} rows, with {', '.join(rows['12:00:00'])}. At noon: {rows['12:00:00']}")
