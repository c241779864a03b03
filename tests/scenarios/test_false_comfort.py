"""Ways in which an ordinary user could come to think that something is protected."""

import json

import pytest

from dynveil.privacy import InfeasibleError, InputError, Smoother
from dynveil.scenarios import attack, compare, run

from helpers import SMALL


@pytest.fixture
def no_roles(tmp_path):
    model = {"A": [[0.8, 0.1], [0.1, 0.7]], "B": [[1, 0], [0, 1]], "C": [[1, 0], [0, 1]], "dt": 60}
    (tmp_path / "model.json").write_text(json.dumps(model))
    return {"steps": 600, "model": {"file": tmp_path / "model.json"}}


@pytest.mark.slow
def test_a_model_without_roles_is_told_what_that_assumes(no_roles):
    said = str(run(no_roles, steps=30))
    assert "names no controls" in said and "changes the private inputs themselves (u[0], u[1])" in said
    said = str(run("office", settings=SMALL))
    assert "names no controls" not in said and "themselves" not in said


@pytest.mark.slow
def test_a_run_that_blows_up_gets_no_score(no_roles):
    result = run(no_roles, method="svd")
    assert "attack" not in result.summary and "unstable" in result.summary["warnings"][-1]
    with pytest.raises(InfeasibleError, match="unstable"):
        attack(result)
    assert ["error" in row for row in compare(no_roles, quick=True)] == [False, True, False, False]


def test_private_inputs_that_are_no_targets_are_still_judged():
    result = run("office", settings=SMALL | {"design.targets": ["V_zone1"]})
    assert "V_zone2, V_zone3: exposed" in str(result) and "no targets: V_zone2, V_zone3" in str(result)


def test_known_inputs_add_to_a_scenarios_own(cli):
    verdicts = json.loads(cli("audit", "office", "--known", "V_zone1", "--json")[1])["verdicts"]
    assert "V_zone2" in verdicts and not {"V_zone1", "T_out"} & set(verdicts)


@pytest.mark.parametrize("attackers", [[], [Smoother], ["smoother"], Smoother()])
def test_attackers_must_be_a_list_of_objects(attackers):
    with pytest.raises(InputError, match=r"such as \[?Smoother\(\)"):
        attack(run("office", settings=SMALL), attackers)
