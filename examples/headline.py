"""Draw the README's picture: python examples/headline.py FILE.png [COUNTS.csv]"""

import sys

import numpy as np
from matplotlib.figure import Figure

from dynveil.scenarios import attack, run

RELEASES = {"No protection": "none", "Daily means": "coarsen", "Noise": "noise", "Scrub": "scrub"}

if __name__ == "__main__":
    path, counts = [*sys.argv[1:], None, None][:2]
    settings = {"sanitizer.period_hours": 24} | ({} if counts else {"building.zones": 2, "steps": 96 * 7})
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    axes, rows, room = figure.subplots(2, 4, sharex=True, sharey="row"), None, 0
    for (top, bottom), (title, method) in zip(axes.T, RELEASES.items()):
        result = run("maintenance", sanitizer=method, occupancy=counts, settings=settings)
        found, day = attack(result), int(result["period"])
        if rows is None:  # the last three days, of the room that is busiest then
            rows = np.arange(-3 * day, 0)
            room = int(found.truth[rows].std(axis=0).argmax())
        days, power = np.arange(len(rows)) / day, len(found.targets) + room
        top.fill_between(days, found.truth[rows, room], step="post", color="#cfd4da", label="People in the room")
        guess = found.guesses["combined"][rows, room]
        top.plot(days, guess, color="#d55e00", lw=1.2, label="Attacker's guess")
        top.plot(days, found.guesses["control"][rows, room], ":", color="black", label="Guess without the release")
        top.set_title(f"{title}\nskill {found.headline.skill.value:.2f}", fontsize=10)
        bottom.plot(days, result["y_actual"][rows, power], color="#8a8f98", lw=2, label="True power")
        bottom.plot(days, result["y_released"][rows, power], color="#0072b2", lw=1.2, label="Released")
        bottom.set_title(f"kept {round(found.kept['power'], 2) + 0.0:.2f}", fontsize=10)
        bottom.set(xlabel="Days", xticks=range(4))
    axes[0, 0].set_ylabel("People")
    axes[1, 0].set_ylabel("kW")
    lines = [line for axis in axes[:, 0] for line in axis.get_legend_handles_labels()[0]]
    figure.legend(handles=lines, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path or "headline.png", dpi=110)
    print(f"Wrote {path or 'headline.png'}")
