import itertools
import json

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize

from dynveil.privacy import InfeasibleError, InputError, Network, audit, design, load_design, load_network
from dynveil.scenarios import Building

from helpers import pencil, stable_system, transfer_to_release

METHODS = ["svd", "l2", "l0-sdp", "l2-sdp", "sparse", "decouple"]


def paper_network(seed, zones=10):
    return Building.of(zones).network(release="random", seed=seed)


@pytest.mark.parametrize("seed", range(3))
def test_algorithm_1_gives_rank_rho_minus_one_for_every_feasible_rho(seed):
    net = paper_network(seed)
    for rho in range(2, 22):
        made = design(net, method="svd", rho=rho)
        assert np.linalg.matrix_rank(pencil(net, made.z, made.K), tol=1e-9) == rho - 1 == made.audit.rank


@pytest.mark.parametrize("seed", range(3))
def test_l2_meets_the_singular_value_bound_and_never_costs_more_than_svd(seed):
    net = paper_network(seed)
    for rho in range(2, 21):
        theirs = design(net, method="svd", rho=rho)
        ours = design(net, method="l2", rho=rho, z=theirs.z)
        # F is onto here, so any 21 - rho null vectors will do, and the cheapest cost this singular value.
        values = np.append(np.linalg.svd(pencil(net, ours.z)[10:], compute_uv=False), np.zeros(10))
        assert ours.distortion == pytest.approx(values[rho - 1], abs=1e-8)
        assert ours.distortion <= theirs.distortion + 1e-8
        assert np.linalg.matrix_rank(pencil(net, ours.z, ours.K), tol=1e-9) < rho


def test_weighted_l2_meets_its_bound_with_few_actuators():
    net = Network(*stable_system(np.random.default_rng(0), 5, 3, 4), actuated=[0, 1])
    D, W = pencil(net, 0.3), np.diag([2.0] * 5 + [1.0] * 4)
    F = np.block([[-net.B, np.zeros((5, 4))], [net.H, net.Pi]])
    N = scipy.linalg.null_space(scipy.linalg.null_space(np.delete(F, 2, axis=1).T).T @ D)
    made = design(net, method="l2", rho=7, z=0.3, actuation_weight=2)
    assert np.linalg.norm(W @ F @ made.K, 2) == pytest.approx(np.linalg.svd(W @ D @ N)[1][-2], abs=1e-8)
    assert not made.K[2].any()


def test_the_search_over_z_is_no_worse_than_a_grid():
    net = paper_network(0, 4)
    best = design(net, method="l2", rho=7, actuation_weight=1)

    def cost(made):
        return np.linalg.norm(pencil(net, made.z, made.K) - pencil(net, made.z), 2)

    grid = [design(net, method="l2", rho=7, z=z, actuation_weight=1) for z in np.linspace(-1, 1, 14)]
    assert cost(best) <= min(map(cost, grid)) + 1e-9


@pytest.mark.parametrize("release", ["temperature", "temperature+power"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_protects_respects_actuated_and_keeps_control(method, release):
    net = Building.of(3, envelope=20).network(release=release)
    made = design(net, method=method)
    again = audit(net, K=made.K)
    assert made.K.shape == (net.p + len(net.C), net.n + net.p)
    assert all(again.protected.values()) and again.verdicts == made.audit.verdicts
    assert not np.delete(made.K[: net.p], net.index(net.actuated), axis=0).any()
    seen = net.perturbed(made.K)
    B = seen.B[:, net.index(net.controls)]
    assert np.linalg.matrix_rank(np.hstack([B, seen.A @ B, seen.A @ seen.A @ B])) == 3
    assert made.nonzeros == np.count_nonzero(made.K) and made.sensors > 0


def test_sparse_protects_ten_rooms_with_at_most_four_nonzeros():
    net = Building.of(10).network()
    made = design(net, "inputs", "sparse")
    assert all(made.audit.protected.values()) and len(made.audit.protected) == 10
    assert made.nonzeros <= 4 < design(net, "inputs", "l0-sdp").nonzeros


def test_no_single_entry_does_what_sparse_needs_two_for():
    net = Building.of(4).network()
    assert design(net, "inputs", "sparse").nonzeros == 2
    for row, column, value in itertools.product(range(4, 12), range(12), (-1, 0.3, -100 / 150.75)):
        K = np.zeros((12, 12))
        K[row, column] = value
        assert not all(audit(net, "inputs", K).protected.values())


def test_sparse_keeps_to_the_sensors_links_and_mask():
    net = Building.of(5).network()
    made = design(net, "inputs", "sparse", sensors=["T_*"], links=[])
    assert made.links == 0 and not made.K[:, 5:10].any() and all(made.audit.protected.values())
    mask = np.zeros((15, 15))
    mask[10:] = 1
    assert not design(net, "inputs", "sparse", mask=mask).K[:10].any()
    with pytest.raises(InfeasibleError, match="Allow more"):
        design(net, "inputs", "sparse", mask=0 * mask)


@pytest.mark.parametrize("release", ["temperature", "temperature+power", "random"])
def test_decouple_zeroes_the_transfer_in_a_building(release):
    net = Building.of(10, envelope=30).network(release=release)
    made = design(net, "inputs")
    assert transfer_to_release(net, 0 * made.K, net.private) > 1e-2
    assert transfer_to_release(net, made.K, net.private) < 1e-9
    assert made.method == "decouple" and made.stable and all(made.audit.persistent.values())


def test_decouple_by_state_feedback_on_a_real_house(data):
    net = load_network(data / "models" / "Reno_ssm.mat", dt=900, controls="u[0:6]", actuated="u[0:6]")
    made = design(net, "inputs")
    assert transfer_to_release(net, made.K, net.private) < 1e-9
    assert made.stable and made.K[:6, : net.n].any() and not made.K[6:50].any()


@pytest.mark.parametrize("hidden", [1, 2, 4])
def test_partial_decoupling_shares_the_hidden_directions_evenly(hidden):
    net = Building.of(5, airflow=[0.1, 0.2, 0.3, 0.15, 0.1]).network()
    made = design(net, "inputs", hidden=hidden)
    U = scipy.linalg.null_space(net.perturbed(made.K).B[:, :5], rcond=1e-9)
    np.testing.assert_allclose((U**2).sum(axis=1), hidden / 5)
    assert all(made.audit.persistent.values()) and made.actuation <= design(net, "inputs").actuation + 1e-12


def test_decouple_falls_back_on_the_outputs_or_says_why_not():
    apart = Network(np.diag([0.5, 0.6]), np.eye(2), np.eye(2), actuated=[])
    made = design(apart, ["u[0]"])
    assert transfer_to_release(apart, made.K, ["u[0]"]) < 1e-12 < transfer_to_release(apart, made.K, ["u[1]"])
    with pytest.raises(InfeasibleError, match="cannot hide.*use the method l2 or sparse"):
        design(Building.of(3).network().replace(actuated=[]), "inputs")


def test_infeasible_requests_say_what_would_be_feasible():
    net = Building.of(3).network()
    with pytest.raises(InfeasibleError, match="least feasible rho is 4"):
        design(net.replace(actuated=[]), method="l2", rho=2)
    with pytest.raises(InfeasibleError, match="already knows Ts_zone1"):
        design(net, ["Ts_zone1"], "l2")
    with pytest.raises(InfeasibleError, match="leave c out"):
        design(net, method="l0-sdp", c=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"method": "decuple"}, "'decouple'"), ({"hiden": 1}, "'hidden'"), ({"method": "svd", "rho": 1.5}, "rho")],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        design(Building.of(2).network(), **options)


def test_a_design_reloads_exactly_and_only_on_its_own_model(tmp_path):
    net, path = Building.of(3).network(), tmp_path / "design.json"
    made = design(net, ["floor = V_*", "V_zone1"], "l2")
    made.save(path)
    back = load_design(path, net)
    assert np.array_equal(back.K, made.K) and back.audit.verdicts == made.audit.verdicts
    for other, message in [
        (Building.of(3, conductance=50.001).network(), "the matrix A differs"),
        (Building.of(3).network(dt=600), "its step is 900"),
        (Building.of(4).network(), "its states are"),
    ]:
        with pytest.raises(InputError, match=f"another model: {message}"):
            load_design(path, other)


def test_a_loaded_design_is_audited_afresh_and_newer_formats_are_refused(tmp_path):
    net, path = Building.of(3).network(), tmp_path / "design.json"
    design(net, "inputs").save(path)
    stored = json.loads(path.read_text())
    stored["K"]["values"][0] *= 1.01
    path.write_text(json.dumps(stored))
    assert load_design(path, net).audit.verdicts["V_zone1"] == "exposed"
    path.write_text(json.dumps(stored | {"format_version": 99}))
    with pytest.raises(InputError, match="format_version 99"):
        load_design(path, net)


@pytest.mark.parametrize("keeps_point", [True, False])
def test_sparse_says_when_its_solver_was_cut_off(monkeypatch, keeps_point):
    net, milp = Building.of(7).network(), scipy.optimize.milp
    assert "not proved" not in " ".join(design(net, "inputs", "sparse").notes)

    def cut_off(*args, **options):
        result = milp(*args, **options)
        result.update(status=1, success=False, x=result.x if keeps_point else None)
        return result

    monkeypatch.setattr(scipy.optimize, "milp", cut_off)
    if keeps_point:
        assert "not proved that 3 nonzeros are the fewest: the solver" in design(net, "inputs", "sparse").notes[0]
    else:
        with pytest.raises(InfeasibleError, match="stopped at its limit, though one may exist"):
            design(net, "inputs", "sparse")


def test_sparse_on_fast_sampled_oscillators_finds_a_design_or_names_l2():
    rng = np.random.default_rng(0)
    A = scipy.linalg.block_diag(*([[-0.02 * w, w], [-w, -0.02 * w]] for w in np.geomspace(2, 2000, 6)))
    net = Network.sampled(A, *(rng.standard_normal(s) for s in ((12, 2), (2, 12))), dt=1e-3, controls=[0], actuated=[0])
    made = design(net, "inputs", "sparse")
    assert made.nonzeros <= 2 and all(made.audit.protected.values()) and not made.audit.doubtful
    with pytest.raises(InfeasibleError, match="no sensor or link is barred. Try the method l2"):
        design(net, "inputs", "sparse", z=0.01)
