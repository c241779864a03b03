"""The arguments of the commands that start from a model."""

from __future__ import annotations

from argparse import ArgumentParser
from collections.abc import Callable

METHODS = "none, svd, l2, l0-sdp, l2-sdp, sparse or decouple"


def add_model_commands(command: Callable[[str, str], ArgumentParser]) -> None:
    """`command(name, summary)` adds a command."""
    audit = _targets(with_model(command("audit", "decide exactly what a release exposes")))
    audit.add_argument("--design", metavar="FILE", help="audit the model under this saved design")
    audit.add_argument("--feedback", metavar="FILE", help="the requester knows u = -L x; L as .json, .npy or .csv")
    audit.add_argument(
        "--witness", metavar="TARGET", help="show two trajectories that differ in it and release the same"
    )
    audit.add_argument("--tol", type=float, default=1e-10, help="what counts as zero after balancing (1e-10)")

    design = _targets(with_model(command("design", "design a perturbation K")))
    design.add_argument("--method", default="decouple", help=f"{METHODS} (the default)")
    design.add_argument("--out", metavar="FILE", help="save the design")
    design.add_argument("--force", action="store_true", help="overwrite that file")
    design.add_argument("--rho", type=int, help="only bring the pencil's rank below this")
    design.add_argument("--hidden", type=int, help="decouple: how many input directions to hide")
    design.add_argument("--actuation-weight", type=float, metavar="W", help="l2: weight on actuation")
    design.add_argument("--c", type=float, help="SDPs: weight on the nuclear norm (default: search)")
    design.add_argument("--epsilon", type=float, help="SDPs: least eigenvalue of I + K_SI (0.1)")
    design.add_argument("--solver", help="SDPs: admm (the default) or cvxpy")
    design.add_argument("--sensors", nargs="+", metavar="NAME", help="sparse: the signals that K may read")
    design.add_argument("--links", nargs="*", metavar="FROM:TO", help="sparse: the links that K may use")


def with_model(parser: ArgumentParser) -> ArgumentParser:
    """Add the arguments that name a model and say how to read it."""
    parser.add_argument("model", metavar="MODEL", help="a .mat, .npz or .json model, or a scenario")
    parser.add_argument("--dt", type=float, metavar="SECONDS", help="the step, for a continuous model")
    kind = parser.add_mutually_exclusive_group()
    kind.add_argument("--continuous", action="store_true", default=None, help="if the file does not say which")
    kind.add_argument("--discrete", dest="continuous", action="store_false", default=None, help="likewise")
    with_variables(parser)
    roles = {
        "controls": "a controller sets",
        "known": "are public",
        "disturbances": "are neither private nor measured",
        "actuated": "can be perturbed, or none",
    }
    for name, role in roles.items():
        parser.add_argument(f"--{name}", nargs="+", metavar="NAME", help=f"the inputs that {role}")
    return parser


def with_variables(parser: ArgumentParser) -> None:
    example = "which variable of a model file is which matrix, such as A=sys.a D=none"
    parser.add_argument("--variables", nargs="+", action="extend", metavar="ROLE=NAME", help=example)


def _targets(parser: ArgumentParser) -> ArgumentParser:
    parser.add_argument(
        "--targets",
        nargs="+",
        action="extend",
        metavar="TARGET",
        help='names, patterns, "states", "inputs", or sums such as "floor=V_a+V_b"',
    )
    parser.add_argument("--view", choices=("known", "unknown"), help="does the requester know the controls? (known)")
    parser.add_argument("--z", type=float, help="where the paper's pencil is evaluated")
    parser.add_argument("--verbose", action="store_true", help="add each target's verdict and evidence, and the zeros")
    parser.add_argument("--json", action="store_true", help="print everything as JSON")
    return parser
