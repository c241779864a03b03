"""Networks from other libraries' objects, to files and back, and designs from a bare K."""

import json

import control
import numpy as np
import pytest
import scipy.signal

from dynveil.privacy import Design, InputError, Network, audit, load_design, load_network
from dynveil.privacy.model import as_network

from helpers import ROOT

A, B, C, D = np.array([[-2.0, 1], [0, -3]]), np.array([[1.0], [2]]), np.array([[1.0, 0]]), np.zeros((1, 1))
HELD = scipy.signal.cont2discrete((A, B, C, D), 0.1)[:4]


def labelled():
    return Network.sampled(
        A / 3,
        [[1, 0.1, 0, 1 / 7], [0, 2, 1, 0]],
        [[1, 0], [0, 1], [1, 1]],
        np.eye(3, 4) / 3,
        Pi=[[1, 1, 0]],
        dt=0.1,
        states=["кухня ", "hall"],
        inputs=["people", "air", "outdoor", "sun"],
        outputs=["hall", "b", "c*"],
        controls="air",
        known="outdoor",
        disturbances="sun",
        actuated="air",
        agents={"room 1": {"states": [0], "inputs": [0, 1], "outputs": [0]}, "2": {"states": [1], "outputs": [1, 2]}},
        caveats=["The verdicts hold for the fitted model only."],
    )


def assert_same(one, other):
    for key in ("A", "B", "C", "D", "Pi"):
        np.testing.assert_array_equal(getattr(one, key), getattr(other, key), strict=True)
    for key in ("dt", "states", "inputs", "outputs", "controls", "known", "disturbances", "actuated", "caveats"):
        assert getattr(one, key) == getattr(other, key)
    assert dict(one.agents) == dict(other.agents)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_a_saved_network_reads_back_exactly(tmp_path, suffix):
    path = tmp_path / f"m.{suffix}"
    for net in (Network([[0.5]], np.zeros((1, 0)), [[1]]), Network([[0.5]], [[1]], [[1]], actuated=[]), labelled()):
        net.save(path)
        assert_same(load_network(path), net)
    np.testing.assert_array_equal(load_network(path).sampled_from[0], A / 3)
    assert load_network(path, controls=[]).private == ("people", "air")


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_stored_models_still_open(suffix):
    net, expected = load_network(ROOT / "tests/stored/model-v1" / f"model.{suffix}"), labelled()
    np.testing.assert_allclose(np.hstack([net.A, net.B]), np.hstack([expected.A, expected.B]), atol=1e-15)
    assert_same(net, expected.replace(A=net.A, B=net.B))


@pytest.mark.parametrize(
    ("edit", "message"),
    [({"format_version": 2}, "upgrade dynveil"), ({"A": [[0, 0], [0, 0]]}, "after an edit"), ({"dt": -1}, "dt must")],
)
def test_a_later_or_edited_file_is_refused(tmp_path, edit, message):
    path = tmp_path / "m.json"
    labelled().save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | edit))
    with pytest.raises(InputError, match=message):
        load_network(path)


def test_notes_and_caveats_follow_the_network_into_every_audit():
    net = labelled().replace(notes="Read by hand.")
    K = np.zeros((7, 6))
    K[1, 0] = 0.1
    assert net.perturbed(K).notes == net.replace(Pi=None).notes == ("Read by hand.",)
    assert net.caveats[0] in audit(net, K=K).warnings and net.caveats[0] in str(audit(net))


@pytest.mark.parametrize(
    "system",
    [
        control.ss(A, B, C, D),
        control.ss(*HELD, 0.1),
        control.ss(*HELD, True),
        scipy.signal.lti(A, B, C, D),
        scipy.signal.dlti(*HELD),
        scipy.signal.StateSpace(*HELD, dt=0.1),
    ],
)
def test_systems_of_other_libraries(system):
    net = as_network(system, 0.1, known=[0])
    np.testing.assert_allclose(np.hstack([net.A, net.B]), np.hstack(HELD[:2]))
    assert (net.dt, net.known) == (0.1, ("u[0]",)) and as_network(net) is net


@pytest.mark.parametrize("system", [control.tf([1], [1, 2]), scipy.signal.lti([1], [1, 2])])
def test_transfer_functions(system):
    assert as_network(system, 0.1).A.item() == pytest.approx(np.exp(-0.2))


@pytest.mark.parametrize(
    ("model", "dt", "message"),
    [(A, 1, "not ndarray"), (scipy.signal.lti(A, B, C, D), None, "pass dt"), (labelled(), 5, "already discrete")],
)
def test_what_is_no_model_is_refused(model, dt, message):
    with pytest.raises(InputError, match=message):
        as_network(model, dt)


def test_a_bare_gain_is_audited_as_it_is(tmp_path):
    net = Network([[0.9]], [[1, 1]], [[1]], inputs=["load", "air"], controls="air", actuated="air")
    K = np.zeros((3, 3))
    for gain, verdict in ((-1, "persistent"), (-0.9, "exposed")):
        K[1, 1] = gain
        made = Design.of(net, K, "inputs")
        assert (made.method, made.audit.verdicts, made.K.tolist()) == ("given", {"load": verdict}, K.tolist())
    made.save(tmp_path / "d.json")
    assert load_design(tmp_path / "d.json", net).K.tolist() == K.tolist()
    with pytest.raises(InputError, match="perturbs load"):
        Design.of(net, np.eye(3))
