"""Model files that hold more than the model."""

import io
import re
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from dynveil.privacy import InputError, audit, checks, load_network
from dynveil.privacy.model import describe_model, workspace

A, B, C = np.array([[-1.0, 1], [0, -2]]), np.array([[0.0], [1]]), np.array([[1.0, 0]])
AD = np.array([[0.8, 0.1], [0, 0.6]])
PLAIN, DISCRETE = {"A": A, "B": B, "C": C}, {"A": AD, "B": B, "C": C, "Ts": 0.1}
SAMPLED = {"dt": 0.1, "continuous": True}


@pytest.fixture
def load(tmp_path):
    def saved_and_read(content, **options):
        scipy.io.savemat(tmp_path / "m.mat", content, do_compression=True)
        return load_network(tmp_path / "m.mat", **options)

    return saved_and_read


@pytest.mark.parametrize(
    "stray",
    [
        {"h": 0.1},
        {"f": np.linspace(0.1, 5, 50)},
        {"g": 9.81, "e": 2.718, "pi": np.pi, "F": 50.0},
        {"E": [[-1.0], [-2.0]]},  # eig(A)
        {"a": 3.0, "b": 2.0, "c": 1.0, "d": [[1.0, 2, 3]]},
        {"ts": np.arange(9.0), "inputs": np.ones((9, 1)), "disturbance": np.ones((9, 2)), "delta": 0.3},
        {"G": np.ones((3, 3)), "H": np.ones((4, 1)), "results": {"A": "text", "y": np.ones(4)}},
    ],
)
def test_unrelated_variables_change_nothing(load, stray):
    net = load(PLAIN | stray, **SAMPLED)
    assert (net.inputs, net.D.tolist(), net.Pi.tolist()) == (("u[0]",), [[0]], [[1]])
    assert audit(net).verdicts["x[0]"] == "exposed"
    assert net.notes[0] == "Read m.mat as continuous, sampled every 0.1 s: A from A, B from B, C from C, no D."
    assert len(net.notes) > 1


def test_a_model_in_a_struct_takes_no_matrix_from_outside(load):
    content = {"runs": {"sys": {"a": A, "b": B, "c": C, "d": 0}}, "f": 2.0, "h": 0.1, "a": 1, "b": 2, "c": 3}
    net = load(content, **SAMPLED)
    assert net.p == 1 and not net.D.any() and "A from runs.sys.a" in net.notes[0]


def test_a_stored_step_does_not_make_a_continuous_model_discrete(load):
    assert load(PLAIN | {"Ts": 0.1}, **SAMPLED).A[0, 0] == pytest.approx(np.exp(-0.1))
    assert load(PLAIN | {"Ts": 0.5}, continuous=True).A[0, 0] == pytest.approx(np.exp(-0.5))
    for content in (PLAIN | {"Ts": 0.1}, PLAIN | {"A": A / 1e4, "Ts": 900}, DISCRETE | {"Ts": 0, "dt": 0.1}):
        with pytest.raises(InputError, match="its poles look.*--continuous.*--discrete"):
            load(content)
        assert load(content, continuous=False).A[0, 0] == content["A"][0, 0]
    assert "its poles look continuous" in load(PLAIN | {"Ts": 0.1}, continuous=False).notes[1]
    with pytest.raises(InputError, match="holds a discrete model.*Ts=none"):
        load(DISCRETE, **SAMPLED)
    assert load(DISCRETE, **SAMPLED, variables={"Ts": None}).A[0, 0] == pytest.approx(np.exp(0.08))


def test_a_mass_matrix_is_solved_for(load):
    assert load(DISCRETE | {"E": np.eye(2)}).A.tolist() == AD.tolist()
    E = np.array([[2e6, 1e6], [0, 3.0]])
    net = load({"A": E @ A, "B": E @ B, "C": C, "E": scipy.sparse.csc_matrix(E)}, **SAMPLED)
    np.testing.assert_allclose(net.A, scipy.linalg.expm(0.1 * A), atol=1e-14)
    assert net.p == 1 and "mass matrix" in net.notes[1]
    with pytest.raises(InputError, match="singular.*E=none Ed=E"):
        load(DISCRETE | {"E": np.ones((2, 2))})
    assert load(DISCRETE | {"E": np.ones((2, 2))}, variables={"E": "none", "Ed": "E"}).private == ("d[0]", "d[1]")


def test_a_square_ed_says_how_it_was_read_and_how_to_change_that(load):
    content = {"Ad": AD, "Bd": B, "Cd": C, "Ed": np.diag([2.0, 4]), "Ts": 0.1}
    assert re.search("Ed .* 2 private inputs.*mass matrix, pass --variables E=Ed Ed=none", load(content).notes[1])
    assert load(content, variables={"E": "Ed", "Ed": "none"}).A.tolist() == [[0.4, 0.05], [0, 0.15]]


def test_any_names_can_be_given_on_the_command_line(cli, tmp_path):
    path = tmp_path / "m.mat"
    scipy.io.savemat(path, {"Phi": AD, "Gamma": B, "H": C, "h": 0.5})
    assert "--variables A=NAME" in cli("audit", path)[2]
    chosen = ["--variables", "A=Phi", "B=Gamma", "C=H", "Ts=h"]
    for command in (["audit"], ["design", "--method", "none"], ["inspect"]):
        assert "step of 0.5 s (h): A from Phi, B from Gamma, C from H, no D." in cli(*command, path, *chosen)[1]
    scenario = tmp_path / "site.toml"
    scenario.write_text('[model]\nfile = "m.mat"\nvariables = { A = "Phi", B = "Gamma", C = "H", Ts = "h" }')
    assert "A from Phi" in cli("audit", scenario)[1]
    assert "Did you mean 'Phi'" in cli("audit", path, "--variables", "A=Phy")[2]


def test_a_description_lists_the_variables_and_any_open_question(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", PLAIN | {"w": np.ones(30)})
    lines = describe_model(tmp_path / "m.mat")
    assert re.search(r"A \(2 x 2\) +A, the state matrix.*w \(1 x 30\) +not used", " ".join(lines))
    assert "continuous or discrete" in lines[-1]
    assert "Private inputs: u[0]" in describe_model(tmp_path / "m.mat", **SAMPLED)


def test_a_small_file_with_a_huge_matrix_is_refused_before_it_is_unpacked(load, tmp_path):
    n = 19_000
    sparse = {"A": scipy.sparse.eye(n, format="csc"), "B": np.ones((n, 1)), "C": np.ones((1, n)), "Ts": 1}
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:  # only the headers: the numbers are never reached
        for name, shape in (("A", (n, n)), ("B", (n, 1)), ("C", (1, n))):
            header = io.BytesIO()
            np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
            archive.writestr(f"{name}.npy", header.getvalue())
    tracemalloc.start()
    for read in (lambda: load(sparse), lambda: load({"sys": sparse}), lambda: load_network(tmp_path / "m.npz")):
        with pytest.raises(InputError, match=r"A \(19,000 x 19,000\).*over the limit of 5,000"):
            read()
    assert load(DISCRETE | {"G": sparse["A"], "E": sparse["A"]}).n == 2
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_struct_that_unpacks_to_too_much_is_left_packed(load, monkeypatch):
    monkeypatch.setattr(workspace, "MOST_BYTES", 100_000)
    monkeypatch.setattr(checks, "MAX_MODEL_ENTRIES", 10_000)
    big = {"A": np.zeros((400, 400)), "B": np.ones((400, 1)), "C": np.ones((1, 400))}
    with pytest.raises(InputError, match="struct sys was not read"):
        load({"sys": big})
    assert load(DISCRETE | {"sys": big, "f": big["A"]}).n == 2


NAMES = [*"abcdefgh", *"DEFGH", "pi", "ts", "dt", "dd", "ed", "fd", "gd", "K", "Q", "x0", "data", "inputs", "states"]
STRAYS = st.dictionaries(
    st.sampled_from(NAMES),
    st.one_of(
        st.floats(0.01, 50),
        st.sampled_from(["some text", np.linspace(1, 2, 50), np.ones((7, 7)), np.ones((9, 1)), {"gain": 2.0}]),
    ),
    max_size=6,
)


@pytest.mark.slow
@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(
    sizes=st.tuples(st.integers(2, 4), st.integers(1, 3), st.integers(1, 3)),
    names=st.sampled_from([("A", "B", "C", "D"), ("a", "b", "c", "d"), ("Ad", "Bd", "Cd", "Dd"), ("A", "B", "G", "H")]),
    feedthrough=st.booleans(),
    form=st.sampled_from(["mat", "struct", "npz"]),
    strays=STRAYS,
)
def test_a_workspace_reads_equal_or_its_question_leads_there(tmp_path_factory, sizes, names, feedthrough, form, strays):
    (n, p, q), rng = sizes, np.random.default_rng(sizes)
    truth = [rng.uniform(0.05, 0.2, shape) for shape in ((n, n), (n, p), (q, n), (q, p))]
    truth[3] *= feedthrough
    model = dict(zip(names, truth[: 3 + feedthrough])) | {"Ts": 60.0}
    # Text called "inputs" is their names, and a number under a matrix's own full name and shape is that matrix.
    strays = {
        name: value
        for name, value in strays.items()
        if not (isinstance(value, str | dict if form == "npz" else str) and name in ("inputs", "states"))
        and not (isinstance(value, float) and name in (("d", "dd", "fd", "gd") if names[0] == "a" else ("D", names[3])))
    }
    content = strays | ({"sys": model} if form == "struct" else model)
    path = tmp_path_factory.getbasetemp() / f"workspace.{form.replace('struct', 'mat')}"
    np.savez(path, **content) if form == "npz" else scipy.io.savemat(path, content)

    prefix, answers = "sys." * (form == "struct"), {}
    right = {role: prefix + name for role, name in zip(["A", "B", "C", "D"][: 3 + feedthrough], names)}
    for _ in range(6):
        try:
            net = load_network(path, variables=answers)
            break
        except InputError as error:
            role = re.search(r"--variables (\w+)=", str(error))
            assert role and role[1] not in answers, error
            answers[role[1]] = (right | {"Ts": f"{prefix}Ts"}).get(role[1], "none")
    assert [M.tolist() for M in (net.A, net.B, net.C, net.D)] == [M.tolist() for M in truth]
    assert net.dt == 60 and net.Pi.tolist() == np.eye(q).tolist() and len(net.private) == p
