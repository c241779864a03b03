"""Users' design methods go through the same door as the built-in ones."""

from functools import partial

import numpy as np
import pytest

from dynveil.privacy import InfeasibleError, InputError, Network, Solution, design, load_design
from dynveil.privacy.design import METHODS

ROOM = Network([[0.9]], [[1, 2]], [[1]], inputs=["people", "air"], controls="air", actuated="air")


def counteract(problem, share=1.0):
    K = problem.zero()
    K[1, 1] = -0.5 * share
    return K


def test_an_own_method_is_named_audited_and_saved(tmp_path):
    made = design(ROOM, "inputs", counteract)
    assert (made.method, made.audit.verdicts) == ("counteract", {"people": "persistent"})
    made.save(tmp_path / "d.json")
    assert load_design(tmp_path / "d.json", ROOM).method == "counteract"
    assert design(ROOM, "inputs", partial(counteract, share=1)).method == "counteract"


@pytest.mark.parametrize("name", ["decouple", "sparse", "l2"])
def test_a_built_in_method_passed_as_a_function_gives_the_same_design(name):
    assert np.array_equal(design(ROOM, "inputs", METHODS[name]).K, design(ROOM, "inputs", name).K)


def test_neither_a_borrowed_audit_nor_a_borrowed_name_escapes_the_audit():
    def none(problem):
        return Solution(problem.zero(), audit=problem.audit(counteract(problem)))

    with pytest.raises(InfeasibleError, match="own none leaves people exposed.*Design.of"):
        design(ROOM, "inputs", none)
    with pytest.raises(InfeasibleError, match="leaves people exposed"):
        design(ROOM, "inputs", counteract, share=0.9)
    with pytest.raises(InfeasibleError, match="not below rho=1"):
        design(ROOM, "inputs", counteract, rho=1)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda net, targets: 0, r"must take \(problem"),
        (lambda problem: None, "returned nothing"),
        (lambda problem: np.ones((2, 2)), r"lambda: K has shape \(2, 2\)"),
        (lambda problem: np.eye(3), "perturbs people"),
        (np.eye(3).tolist(), "unknown method"),
    ],
)
def test_a_faulty_method_is_named(method, message):
    with pytest.raises(InputError, match=message):
        design(ROOM, "inputs", method)
