import json
import subprocess
import sys

import numpy as np
import pytest

from dynveil.privacy import InputError, Network, audit, design
from dynveil.privacy.files import plain
from dynveil.scenarios import Building

import exact
from helpers import stable_system


def test_rooms_can_be_hidden_while_their_sum_is_not():
    net = Network([[0.9]], [[1, 1]], [[1]], inputs=["a", "b"])
    found = audit(net, ["a", "b", "floor = a + b", {"gap": {"a": 1, "b": -1}}])
    assert found.verdicts == {"a": "persistent", "b": "persistent", "floor": "exposed", "gap": "persistent"}


def test_witnesses_release_the_same_and_differ_in_the_target():
    rng, count = np.random.default_rng(0), 0
    for _ in range(150):
        net = Network(*exact.random_system(rng))
        found = audit(net)
        for j, name in enumerate(net.states + net.inputs):
            if not found.protected[name]:
                with pytest.raises(InputError, match="is exposed"):
                    found.witness(name)
                continue
            pair, count = found.witness(name, steps=6), count + 1
            x, released = pair.x[:, 0], []
            for k in range(6):
                released.append(x @ net.G.T + pair.u[:, k] @ net.H.T)
                x = x @ net.A.T + pair.u[:, k] @ net.B.T
            size = max(np.abs(pair.x).max(), np.abs(pair.u).max())
            assert np.abs(np.diff(released, axis=1)).max() < 1e-9 * size
            values = pair.x[:, :1, j] if j < net.n else pair.u[:, :, j - net.n]
            assert np.abs(values[0] - values[1]).max() == pytest.approx(1)
    assert count > 100


def test_an_exposed_input_gives_its_delay_and_noise_gain():
    found = audit(Network([[0.8]], [[0.05]], [[1]])).evidence  # u(0) = (y(1) - 0.8 y(0)) / 0.05
    assert (found["x[0]"].steps, found["u[0]"].steps) == (1, 2)
    assert found["u[0]"].noise_gain == pytest.approx(np.hypot(1, 0.8) / 0.05)


def test_a_transient_input_gives_its_zero_and_half_life():
    found = audit(Network([[0.9]], [[1]], [[0.4]], [[1]]))
    assert found.verdicts["u[0]"] == "transient"
    assert found.zeros == pytest.approx([0.5])
    assert found.evidence["u[0]"].half_life == pytest.approx(1)
    assert "Treat as exposed" in str(found) and "private" not in str(found)


def test_a_verdict_that_hangs_on_the_tolerance_is_flagged():
    def nearly_parallel(gap):
        return audit(Network(0.5 * np.eye(2), [[1, 1], [1, 1 + gap]], np.eye(2)))

    assert nearly_parallel(1e-3).verdicts["u[0]"] == "exposed" and not nearly_parallel(1e-3).warnings
    assert nearly_parallel(0).verdicts["u[0]"] == "persistent" and not nearly_parallel(0).warnings
    close = nearly_parallel(1e-11)
    assert "u[0]" in close.doubtful and close.margin < 100 and "depends on the tolerance" in str(close)


@pytest.mark.parametrize("error", [1e-2, 1e-6])
def test_a_cancellation_that_is_slightly_off_is_exposed(error):
    net = Building.of(4).network()
    K = design(net, "inputs").K
    assert set(audit(net, "inputs", K).verdicts.values()) == {"persistent"}
    assert set(audit(net, "inputs", K * (1 + error)).verdicts.values()) == {"exposed"}


def test_a_long_chain_seen_and_driven_from_one_end():
    A = Building.of(60).network().A
    found = audit(Network(A, np.eye(60)[:, -1:], np.eye(60)[:1]))
    assert set(found.verdicts.values()) == {"exposed"} and found.strongly_observable
    assert found.controllable
    assert np.linalg.matrix_rank(np.hstack([np.linalg.matrix_power(A, k)[:, -1:] for k in range(60)])) < 60


def test_uncontrollable_by_symmetry():
    A = np.array([[0.5, 0.1, 0], [0.1, 0.5, 0.1], [0, 0.1, 0.5]])
    assert not audit(Network(A, [0, 1, 0], np.eye(3))).controllable


def test_assumption_1_fails_for_square_random_feedthrough_and_holds_for_wide():
    rng = np.random.default_rng(1)
    square, wide = audit(Network(*stable_system(rng, 5, 3, 3))), audit(Network(*stable_system(rng, 5, 3, 2)))
    assert not square.assumption1 and len(square.zeros) == 5
    assert all(square.protected.values()) and not any(square.persistent.values())
    assert wide.assumption1 and all(wide.persistent.values())


def test_the_result_is_strict_json():
    found = json.loads(json.dumps(plain(audit(Building.of(2).network()).to_dict()), allow_nan=False))
    assert found["verdicts"]["V_zone1"] == "exposed" and found["decisions"]


def test_an_audit_imports_neither_slycot_nor_control():
    code = (
        "import sys; from dynveil.privacy import *; audit(Network([[.5]], [[1, 2]], [[1]])).to_dict();"
        "print({'slycot', 'control', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": ["V_zone9"]}, "V_zone9"),
        ({"targets": []}, "targets is empty"),
        ({"targets": ["T_zone1 + V_zone1"]}, "mixes states and inputs"),
        ({"K": np.ones((2, 2))}, r"K has shape \(2, 2\)"),
        ({"feedback": np.ones((1, 2))}, "feedback has shape"),
        ({"controls": "secret"}, "'secret'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        audit(Building.of(2).network(), **options)


def test_protection_that_rests_on_rounding_residue_is_flagged():
    found = audit(Network([[0.9]], [[1, 0.1 + 0.2 - 0.3]], [[1]]))
    assert "u[0]" in found.doubtful and "Do not rely on it" in str(found)
    assert not audit(Network([[0.9]], [[1, 1e-4]], [[1]])).doubtful


def test_a_persistent_verdict_states_the_size_of_its_mask():
    found = audit(Network([[0.9]], [[1, 1e-3]], [[1]]))
    assert found.evidence["u[0]"].mask == pytest.approx(1e3, rel=1e-3) and "1,000" in str(found)


def test_a_witness_stays_true_beside_an_unstable_zero():
    witness = audit(Network([[0.9]], [[1]], [[-50]], [[1]])).witness("u[0]", steps=200)
    assert witness.mismatch < 1e-6 and np.abs(witness.target[0] - witness.target[1]).max() > 0.1
