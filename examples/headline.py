"""Draw the README's picture: python examples/headline.py FILE.png"""

import sys

import numpy as np
from matplotlib.figure import Figure

from dynveil.scenarios import attack, run

RELEASES = {
    "No protection": ("none", "released"),
    "Lu and Zhu's Algorithm 1 (svd)": ("svd", "released"),
    "Differential privacy, epsilon 1": ("none", "dp"),
    "Cancellation (decouple)": ("decouple", "released"),
}
DAY = slice(96 * 8 + 20, 96 * 8 + 88)

if __name__ == "__main__":
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    axes, hours = figure.subplots(2, 4, sharex=True, sharey="row"), np.arange(20, 88) / 4
    for (top, bottom), (title, (method, release)) in zip(axes.T, RELEASES.items()):
        result = run("office", method=method)
        found = attack(result, release=release)
        top.plot(hours, result["x"][DAY, 0], color="#8a8f98", lw=3, label="True temperature")
        top.plot(hours, result[f"y_{release}"][DAY, 0], color="#0072b2", lw=1.2, label="Released")
        bottom.fill_between(hours, found.truth[DAY, 0], step="post", color="#d0d4da", label="People in the room")
        guess = found.guesses[found.headline.attacker][DAY, 0]
        bottom.step(hours, guess, where="post", color="#d55e00", label="Best attacker's guess")
        top.set_title(title, fontsize=10)
        bottom.set_title(f"skill {found.headline.skill.value:.2f}", fontsize=10)
        bottom.set(xlabel="Hour", xticks=[6, 12, 18])
    axes[0, 0].set_ylabel("°C")
    axes[1, 0].set_ylabel("People")
    lines = [line for axis in axes[:, 0] for line in axis.get_legend_handles_labels()[0]]
    figure.legend(handles=lines, loc="outside lower center", ncols=4, frameon=False)
    path = sys.argv[1] if len(sys.argv) > 1 else "headline.png"
    figure.savefig(path, dpi=110)
    print(f"Wrote {path}")
