import json

import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse

from dynveil.privacy import InputError, audit, load_network

A, B, C = np.array([[-2, 1], [0, -3]]), np.array([[1], [2]]), np.array([[1, 0]])
HELD = scipy.signal.cont2discrete((A, B, C, np.zeros((1, 1))), 0.1)


def save(folder, suffix, **content):
    path = folder / f"model.{suffix}"
    if suffix == "mat":
        scipy.io.savemat(path, content)
    elif suffix == "npz":
        np.savez(path, **content)
    else:
        path.write_text(json.dumps(content, default=np.ndarray.tolist), encoding="utf-16")
    return path


@pytest.mark.parametrize("suffix", ["mat", "npz", "json"])
def test_each_format_in_either_letter_case(tmp_path, suffix):
    net = load_network(save(tmp_path, suffix, a=A, b=B, C=C, inputs=["load"]), dt=0.1, continuous=True)
    np.testing.assert_allclose(np.hstack([net.A, net.B]), np.hstack(HELD[:2]))
    assert net.inputs == ("load",) and not net.D.any()


def test_sparse_matrices_inside_a_struct(tmp_path):
    path = save(tmp_path, "mat", sys={"A": scipy.sparse.csc_matrix(HELD[0]), "B": HELD[1], "C": C, "Ts": 0.1})
    np.testing.assert_array_equal(load_network(path).A, HELD[0])


def test_disturbances_and_offsets(tmp_path):
    net = load_network(save(tmp_path, "mat", Ad=HELD[0], Bd=B, Cd=C, Ed=2 * B, Gd=3 * B, Fd=[[4]], Ts=60))
    assert (net.controls, net.private, net.known, net.dt) == (("u[0]",), ("d[0]",), ("const",), 60)
    np.testing.assert_array_equal(np.vstack([net.B, net.D]), [[1, 2, 3], [2, 4, 6], [0, 0, 4]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ({"A": HELD[0], "B": B, "C": C}, {}, "continuous or discrete"),
        ({"A": HELD[0], "B": B, "C": C}, {"dt": 1}, "continuous or discrete"),
        ({"A": A, "B": B, "C": C}, {"continuous": True}, "give dt"),
        ({"A": HELD[0], "B": B, "C": C, "Ts": 5}, {"dt": 1}, "already discrete with step 5"),
        ({"Ad": HELD[0], "Bd": B, "Cd": C}, {"dt": 1, "continuous": True}, "holds a discrete model"),
        ({"A": A, "C": C, "Ts": 1}, {}, "no matrix B"),
        ({"A": A, "a": A, "B": B, "C": C}, {}, "two letter cases"),
        ({"A": np.array([{"a": 1}]), "B": B, "C": C}, {}, "pickled object, which is never loaded"),
    ],
)
def test_unclear_files_get_a_question(tmp_path, content, options, message):
    with pytest.raises(InputError, match=f"model.npz: .*{message}"):
        load_network(save(tmp_path, "npz", **content), **options)


@pytest.mark.parametrize("name", ["broken.mat", "broken.npz", "broken.json", "broken.pkl"])
def test_a_damaged_file_is_named(tmp_path, name):
    (tmp_path / name).write_bytes(b"not a model")
    with pytest.raises(InputError, match=name):
        load_network(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "dt", "states"),
    [
        ("Reno_ssm", 900, 286),
        ("Infrax_ROM100", None, 100),
        ("SimpleSingleZone", None, 4),
        ("building", 0.01, 48),
        ("heat", 0.01, 200),
    ],
)
def test_public_models_load_and_audit(data, name, dt, states):
    net = load_network(data / "models" / f"{name}.mat", dt=dt)
    found = audit(net)
    assert net.n == states and list(found.verdicts) == [*net.states, *net.private]
    assert np.abs(np.linalg.eigvals(net.A)).max() <= 1
    if len(net.private) > net.q:  # more unknowns than equations at every step
        assert any(found.persistent.values())


def test_opaque_matlab_objects_get_a_clear_error(data):
    with pytest.raises(InputError, match="romReno.mat.*ssdata"):
        load_network(data / "models" / "romReno.mat")


SHARED_SENSOR = {"A": [[0.9]], "B": [[1, 1]], "dt": 1}
SENSORS, FEEDTHROUGH = [[1], [0]], [[0, 0], [1, 0]]


@pytest.mark.parametrize("names", [("C", "H"), ("G", "D"), ("G", "H"), ("C", "Dd"), ("Cd", "D")])
def test_feedthrough_is_kept_under_any_mix_of_names(tmp_path, names):
    (tmp_path / "m.json").write_text(json.dumps(SHARED_SENSOR | dict(zip(names, (SENSORS, FEEDTHROUGH)))))
    assert load_network(tmp_path / "m.json").D.tolist() == FEEDTHROUGH


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"Dmat": FEEDTHROUGH}, "'Dmat' but no 'D'"),
        ({"control": ["u[1]"]}, "'control' but no 'controls'"),
        ({"Ed": [[1, 2]]}, "Ed but no E"),
        ({"D": FEEDTHROUGH, "H": FEEDTHROUGH}, "both D and H"),
    ],
)
def test_an_entry_whose_loss_would_pass_for_protection_is_refused(tmp_path, suffix, extra, message):
    def saved(content):
        path = tmp_path / f"m{suffix}"
        save = {".json": lambda: path.write_text(json.dumps(content)), ".npz": lambda: np.savez(path, **content)}
        save.get(suffix, lambda: scipy.io.savemat(path, content))()
        return path

    model = SHARED_SENSOR | {"C": SENSORS, "description": "two rooms"}
    assert load_network(saved(model)).p == 2
    with pytest.raises(InputError, match=message):
        load_network(saved(model | extra))
