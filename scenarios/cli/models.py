"""`dynveil audit` and `design`: the commands that start from a model."""

from __future__ import annotations

import re
from argparse import Namespace
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...privacy import Audit, InputError, Network, audit, checks, design, load_design, load_network
from ...privacy.audit import Evidence
from ...privacy.design.methods import METHODS, options_of
from ...privacy.errors import listing
from ...privacy.files import parse_json, read_text
from ..reports import words
from .shared import new_file, pair, say, say_json

LISTED = 40
ROLES = ("controls", "known", "disturbances", "actuated")


def _names(given: list[str] | None) -> list[str] | None:
    """Lists may be separated by spaces or by commas."""
    return given and [name.strip() for item in given for name in item.split(",") if name.strip() not in ("", "none")]


def variables_of(args: Namespace) -> dict[str, str]:
    pairs = (pair("--variables", item) for item in _names(args.variables) or ())
    return {role: name.strip() for role, name in pairs}


def network_of(args: Namespace) -> tuple[Network, list[str] | None, bool]:
    """The model, the targets that its scenario names, and whether it is a building."""
    roles: dict[str, Any] = {role: _names(getattr(args, role)) for role in ROLES if getattr(args, role)}
    if Path(args.model).suffix.lower() not in ("", ".toml"):
        return load_network(args.model, args.dt, args.continuous, variables=variables_of(args), **roles), None, False
    if args.variables:
        raise InputError(f"--variables is for a model file, and {args.model} is a scenario")
    from ..sites.build import build_site
    from ..spec.loading import load_scenario

    site = build_site(load_scenario(args.model, {} if args.dt is None else {"dt": args.dt}))
    roles["known"] = [*site.net.known, *(roles.get("known") or ())]  # the weather stays public
    return site.net.replace(**roles), site.scenario.design.targets, site.building is not None


def _feedback(path: str) -> Any:
    try:
        if path.lower().endswith(".npy"):
            return np.load(checks.readable_file(path), allow_pickle=False)
        content = read_text(path)[0]
        if path.lower().endswith(".json"):
            return parse_json(content, path)
        return [
            [float(cell) for cell in re.split(r"[,\s]+", line.strip())] for line in content.split("\n") if line.strip()
        ]
    except InputError:
        raise
    except (ValueError, EOFError) as error:
        raise InputError(f"{path}: is not a plain matrix of numbers ({error})") from None


def audit_command(args: Namespace) -> None:
    net, targets, K, z, view = network_of(args)[0], _names(args.targets), None, args.z, args.view
    if args.design:
        stored = load_design(args.design, net)
        K, z = stored.K, stored.z if z is None else z
    found = audit(net, targets, K, args.feedback and _feedback(args.feedback), controls=view, z=z, tol=args.tol)
    witness = found.witness(args.witness) if args.witness else None
    if args.json:
        return say_json(found.to_dict() | {"reading": net.notes} | ({"witness": asdict(witness)} if witness else {}))
    say([*_answer(found), _model_line(args.model, net, found), *net.notes, _next(found, args)])
    say(["", *_details(found)] if args.verbose else [])
    if witness:
        rows = [[k, *values] for k, values in enumerate(witness.target.T.tolist())]
        say(
            [
                "",
                f"Two trajectories whose releases differ by at most {witness.mismatch:.1e} (--json gives all of them):",
            ]
        )
        say(words.table(["Step", f"{args.witness}, first", f"{args.witness}, second"], rows))


def _evidence(found: Evidence) -> str:
    if found.steps is not None:
        gain = "not computed" if found.noise_gain is None else words.figure(found.noise_gain)
        return f"within {found.steps} sample{'s' * (found.steps != 1)}, noise gain {gain}"
    if found.mask is not None:
        return f"one unit hides in a change of {words.figure(found.mask)}"
    return "" if found.fade is None else f"ambiguity times {found.fade:.4g} per step"


def _answer(found: Audit) -> list[str]:
    title, *sentences = found.sentences()
    return [str(found.conclusion), title, *(f"  {sentence}" for sentence in sentences)]


def _model_line(name: str, net: Network, found: Audit) -> str:
    reach = "" if found.reachable == net.n else f" ({found.reachable} of {net.n} modes)"
    counts = {"state": net.n, "input": net.p, "released output": net.q}
    sizes = ", ".join(f"{count} {what}{'s' * (count != 1)}" for what, count in counts.items())
    return f"{name}: {sizes}, step {net.dt:g} s. Controllable: {found.controllability}{reach}."


def _next(found: Audit, args: Namespace) -> str:
    return f"Next: {found.conclusion.advice}" + " --verbose lists each target." * (not args.verbose)


def _details(found: Audit) -> list[str]:
    def yes(value: bool) -> str:
        return "yes" if value else "no"

    order = ["exposed", "transient", "persistent", "protected"]
    names = list(found.verdicts)
    if len(names) > LISTED:
        names = sorted(names, key=lambda name: order.index(found.verdicts[name]))[:LISTED]
    rows = [
        [
            name,
            found.verdicts[name] + "?" * (name in found.doubtful),
            "covers" if found.lemma[name] else "silent",
            _evidence(found.evidence[name]),
        ]
        for name in names
    ]
    zeros = found.zeros[np.argsort(-np.abs(found.zeros))]
    return [
        *words.table(["Target", "Exact verdict", f"Lemma at z={found.z:.4g}", "Evidence"], rows),
        *([f"... and {len(found.verdicts) - LISTED} more; --json lists all"] if len(found.verdicts) > LISTED else []),
        "",
        f"Invariant zeros: {listing(f'{np.real_if_close(zero):.4g}' for zero in zeros) or 'none'}",
        f"Assumption 1: {yes(found.assumption1)}. Strongly observable: {yes(found.strongly_observable)}. "
        f"Least rank margin: {found.margin:.2g}.",
    ]


def design_command(args: Namespace) -> None:
    out = args.out and new_file(args.out, args.force)
    net, targets, _ = network_of(args)
    args.sensors, args.links = _names(args.sensors), args.links and [link.split(":") for link in args.links]
    flags = {name for method in METHODS for name in options_of(method)}
    options = {name: value for name, value in vars(args).items() if name in flags and value is not None}
    made = design(net, _names(args.targets) or targets, args.method, args.rho, args.z, controls=args.view, **options)
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        made.save(out)
    if args.json:
        return say_json(made.to_dict() | {"K": made.K, "audit": made.audit.to_dict(), "reading": net.notes})
    saved = f"Saved: {out}" if out else "Not saved; pass --out FILE to keep it."
    say([*_answer(made.audit), made.cost(), *made.notes, *net.notes, _next(made.audit, args), saved])
    say(["", _model_line(args.model, net, made.audit), *_details(made.audit)] if args.verbose else [])
