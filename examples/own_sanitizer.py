"""Add a sanitizer of your own, and find it on the frontier."""

from dynveil.scenarios import compare, load_scenario


class Rounding:
    name = "rounding"

    def fit(self, record):
        self.grid = 3 * (record.outputs - record.blank).std(axis=0)

    def step(self, y, now):
        return (y / self.grid).round() * self.grid


site = load_scenario("maintenance", {"building.zones": 2, "occupancy.people_per_zone": 16, "steps": 96 * 9})
rows = compare(site, quick=True, sanitizer=Rounding())
print(rows.to_frame()[["skill", "kept_power", "outcome"]].round(2))
rows.plot(group="power").figure.savefig("frontier.png")
