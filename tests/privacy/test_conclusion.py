import pytest

from dynveil.privacy.evaluate.conclusion import conclude, worst_of

QUIET = {"value": 0.0, "low": -0.02, "high": 0.02}
HIDDEN = {"V": "persistent"}


@pytest.mark.parametrize(
    ("facts", "outcome"),
    [
        ({"verdicts": HIDDEN, "skill": {"value": 0.6, "low": 0.5, "high": 0.7}}, "leaks"),
        ({"skill": {"value": 0.6, "low": None, "high": None}, "unassessed": "cut off"}, "leaks"),
        ({"verdicts": {"V": "transient"}, "skill": QUIET}, "leaks"),
        ({"verdicts": HIDDEN}, "not assessed"),
        ({"verdicts": HIDDEN, "doubtful": ["V"], "skill": QUIET}, "not assessed"),
        ({"skill": QUIET, "unassessed": "the run was cut off"}, "not assessed"),
        ({"skill": {"value": 0.1, "low": -0.1, "high": 0.22}}, "not assessed"),
        ({"skill": {"value": 0.3, "low": -0.1, "high": 0.6}}, "not assessed"),
        ({"skill": {"value": 0.08, "low": 0.01, "high": 0.2}}, "leaks"),
        ({"skill": {"value": 0.0, "low": -0.25, "high": 0.19}}, "not assessed"),
        ({"skill": {"value": 0.02, "low": 0.01, "high": 0.051}}, "not assessed"),
        ({"skill": {"value": 0.0, "low": -0.5, "high": 0.5}}, "not assessed"),
        ({"skill": {"value": 0.0, "low": None, "high": None}}, "not assessed"),
        ({"skill": {"value": None, "low": None, "high": None}}, "not assessed"),
        ({"skill": QUIET, "kept": {"temp": None, "power": -0.3}}, "safe but useless"),
        ({"skill": QUIET, "kept": {"temp": 0.0, "power": 0.4}}, "no leak found"),
        ({"skill": {"value": 0.08, "low": 0.04, "high": 0.1}, "max_skill": 0.1}, "no leak found"),
    ],
)
def test_the_outcome(facts, outcome):
    assert conclude(**facts).outcome == outcome


def test_the_reason_gives_what_is_kept_and_names_what_is_useless():
    said = str(conclude(skill=QUIET, kept={"temp": 0.0, "power": 0.4}))
    assert said.startswith("No leak found") and "40% of power" in said and "temp is useless" in said


def test_a_short_record_says_what_it_does_rule_out():
    said = str(conclude(skill={"value": 0.0, "low": -0.1, "high": 0.183, "target": "hall"}))
    assert "rules out only a skill above 0.19 on hall" in said


def test_the_target_that_decides_need_not_have_the_highest_skill():
    skills = {"sure": {"value": 0.03, "low": 0.02, "high": 0.04}, "unsure": {"value": 0.0, "low": -0.1, "high": 0.2}}
    assert worst_of(skills, 0.05)["target"] == "unsure"
    assert worst_of(skills, 0.02)["target"] == "sure"
