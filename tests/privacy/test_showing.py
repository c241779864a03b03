"""Audits and designs as tables, pictures, notebook views and printed answers."""

import io
import json

import pytest
from matplotlib.figure import Figure

from dynveil.privacy import Network, audit, design
from dynveil.scenarios import Building

ODD = "<b>$a^$"
ROOM = Network([[0.9]], [[1, 2]], [[1]], inputs=[ODD, "air"], controls="air", actuated="air")


def test_an_audit_has_a_row_for_each_target():
    table = audit(ROOM).to_frame()
    assert table.index.tolist() == ["x[0]", ODD] and table["kind"].tolist() == ["initial state", "input"]
    assert table.loc[ODD, ["verdict", "doubtful", "steps"]].tolist() == ["exposed", False, 2]
    assert table.loc[ODD, "noise_gain"] == pytest.approx((1 + 0.9**2) ** 0.5)


def test_a_design_has_a_row_for_each_gain():
    rows = design(ROOM, "inputs").to_frame().to_dict("records")
    assert rows == [{"changes": "air", "kind": "input", "reads": ODD, "gain": -0.5}]
    assert design(ROOM, method="none").to_frame().empty


@pytest.mark.parametrize("net", [ROOM, Building.of(45).network()])
def test_results_draw_on_the_axes_given_and_keep_names_as_text(net):
    made = design(net, "inputs")
    for result in (audit(net), made, made.audit, design(net, method="none")):
        ax = Figure().subplots()
        assert result.plot(ax) is ax and result.conclusion.outcome in ax.get_title()
        ax.figure.savefig(io.BytesIO(), format="svg")  # would fail on ODD as mathematics
        page = result._repr_html_()
        assert "<table" in page and "<b>" not in page and len(page) < 10_000 and len(repr(result)) < 100


def test_a_doubt_shows_everywhere():
    found = audit(Network([[0.9]], [[1, 1e-17]], [[1]]), ["u[0]"])
    assert repr(found) == "Audit(1 persistent, 1 doubtful)" and found.to_frame()["doubtful"].all()
    assert str(found.conclusion) == "Not assessed: the verdict on u[0] is doubtful." and "protected" not in str(found)


@pytest.mark.parametrize(("command", "opening"), [("audit", "Leaks: "), ("design", "Not assessed: ")])
def test_the_commands_give_the_answer_first_and_the_rest_on_request(cli, command, opening):
    short, long = (cli(command, "office", *flags)[1].splitlines() for flags in ([], ["--verbose"]))
    assert short[0].startswith(opening) and len(short) <= 8 and long[0] == short[0]
    assert any(line.startswith("V_zone10 ") for line in long)
    found = json.loads(cli(command, "office", "--json")[1])
    assert found.get("audit", found)["conclusion"]["outcome"] == opening[:-2].lower()
