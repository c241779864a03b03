"""Close the loop around a plant that runs in another process, as a building simulator or a rig would."""

from contextlib import suppress
from multiprocessing import get_context
from multiprocessing.connection import Connection

import numpy as np

from dynveil.privacy import Network
from dynveil.scenarios import run


def simulator(pipe: Connection, A: np.ndarray, B: np.ndarray, x: np.ndarray) -> None:
    """Sends the state, waits for the applied input, and moves on."""
    with suppress(EOFError, ConnectionError):  # the run is over
        while True:
            pipe.send(x)
            x = A @ x + B @ pipe.recv()


class RemotePlant:
    """`run` calls the class with the true network and its initial state."""

    def __init__(self, net: Network, x0: np.ndarray) -> None:
        context = get_context("spawn")
        self.net, (self.pipe, theirs) = net, context.Pipe()
        context.Process(target=simulator, args=(theirs, net.A, net.B, x0), daemon=True).start()
        theirs.close()  # so that `recv` fails, and does not hang, if the simulator dies

    def state(self) -> np.ndarray:
        self.x = self.pipe.recv()
        return self.x

    def outputs(self, u: np.ndarray) -> np.ndarray:
        return self.net.C @ self.x + self.net.D @ u

    def advance(self, u: np.ndarray) -> None:
        self.pipe.send(u)


if __name__ == "__main__":
    remote, local = (run("office", steps=200, plant=plant) for plant in (RemotePlant, None))
    print(f"Largest difference from the built-in plant: {np.abs(remote['x'] - local['x']).max():.1e} K")
