"""Which variable of a workspace is which matrix.

A model is an `A`, a `B` and a `C` whose shapes agree. Every other name counts only where its shape fits them. Where a
wrong guess could pass for protection, the user is asked.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..errors import InputError, listing, unknown_name
from .workspace import Variable, Workspace

MEANINGS = {
    "A": "the state matrix",
    "B": "the input matrix",
    "C": "the output matrix",
    "D": "the feedthrough",
    "E": "a mass matrix",
    "Ed": "the columns of disturbances",
    "Gd": "a constant offset of the states",
    "Fd": "a constant offset of the outputs",
    "Pi": "the aggregation of the outputs",
    "Ts": "the step",
}
LIKE_FEEDTHROUGH = re.compile(r"[dh]_?mat|feed")


class Question(InputError):
    """The file can be read in more than one way, and the message says how to pick one."""


def option(**roles: str) -> str:
    """The flag as the command line takes it. `load_network` and a scenario's `[model]` take `variables` likewise."""
    return "--variables " + " ".join(f"{role}={name}" for role, name in roles.items())


@dataclass(frozen=True)
class Core:
    """`A`, `B` and `C`."""

    A: Variable
    B: Variable
    C: Variable

    @property
    def sizes(self) -> tuple[int, int, int] | None:
        """The numbers of states, inputs and outputs, if the shapes agree on them."""
        if not all(matrix.numeric and len(matrix.shape) <= 2 for matrix in (self.A, self.B, self.C)):
            return None
        n, width = (1, 1, *self.A.shape)[-2:]
        rows, p = self.B.shape if len(self.B.shape) == 2 else (n, 1) if self.B.size == n else (1, self.B.size)
        q, columns = self.C.shape if len(self.C.shape) == 2 else (self.C.size, 1) if n == 1 else (1, self.C.size)
        return (n, p, q) if 0 < n == width == rows == columns else None

    @property
    def cases(self) -> set[bool]:
        return {matrix.label[:1].isupper() for matrix in (self.A, self.B, self.C)}

    @property
    def named_discrete(self) -> bool:
        return self.A.key == "ad"


class Choice:
    """`roles` gives the variable for each key of `MEANINGS` that has one, and `notes` what was passed over."""

    def __init__(self, space: Workspace, stated: Mapping[str, str | None], continuous: bool | None) -> None:
        self.space, self.notes = space, list[str]()
        self.stated = dict(self._looked_up(role, name) for role, name in stated.items())
        self.cores = list(self._cores())
        self.core = core = self._best_core(continuous)
        assert core.sizes is not None
        self.n, self.p, self.q = core.sizes
        checks.model_size(*core.sizes, f"{core.A}, {core.B} and {core.C}")
        self.roles = {"A": core.A, "B": core.B, "C": core.C} | {role: v for role, v in self.stated.items() if v}
        self._mass_and_disturbances()
        self._feedthrough()
        self._offset("Gd", "g", self.n)
        self._offset("Fd", "f", self.q)
        self._aggregation()

    def _looked_up(self, role: str, name: str | None) -> tuple[str, Variable | None]:
        role = checks.choice("role in variables", str(role).capitalize(), MEANINGS)
        by_name = {variable.name: variable for variable in self.space.variables}
        if name in (None, "none") and role not in ("A", "B", "C"):
            return role, None
        if name not in by_name:
            raise unknown_name(f"variable for {role}:", name, by_name)
        return role, by_name[name]

    def _in(self, scope: str, *keys: str) -> list[Variable]:
        return [v for key in keys for v in self.space.variables if v.scope == scope and v.key == key]

    def nearby(self, *keys: str) -> list[Variable]:
        """The variables with these names beside `A`, or else at the top level, that have no role yet."""
        found = self._in(self.core.A.scope, *keys) or self._in("", *keys)
        return [variable for variable in found if variable not in self.roles.values()]

    # A, B and C

    def _candidates(self) -> Iterator[tuple[Variable, list[list[Variable]], list[list[Variable]]]]:
        """Each possible `A`, with its possible `B` and `C` in order of preference."""
        named = [v for v in self.space.variables if v.key in ("a", "ad")]
        for A in [stated] if (stated := self.stated.get("A")) else named:
            on_b, on_c = (("bd", "b"), ("cd", "c", "g")) if A.key == "ad" else (("b",), ("c", "cd", "g"))
            if A.key == "ad" and any(other.shape == A.shape for other in self._in(A.scope, "a")):
                on_b = ("bd",)  # B goes with A
            b, c = (
                [[given]] if (given := self.stated.get(role)) else [self._in(s, k) for s in (A.scope, "") for k in keys]
                for role, keys in (("B", on_b), ("C", on_c))
            )
            yield A, b, c

    def _cores(self) -> Iterator[Core]:
        for A, on_b, on_c in self._candidates():
            for b, c in itertools.product(on_b, on_c):
                if found := [core for B in b for C in c if (core := Core(A, B, C)).sizes]:
                    yield from found
                    break

    def _best_core(self, continuous: bool | None) -> Core:
        matrices = [A for A, *_ in self._candidates() if A.size > 1 and A.shape == (A.shape[0],) * 2]
        if all(core.A.size == 1 and matrices and not core.A.label[:1].isupper() for core in self.cores):
            raise self._no_model()
        left = self.cores
        for prefer in (
            lambda core: core.A.size > 1,  # any three numbers called a, b and c would fit
            lambda core: not core.A.scope,
            lambda core: core.named_discrete != bool(continuous),
        ):
            left = [core for core in left if prefer(core)] or left
        if len({core.A for core in left}) == 1:
            left = [core for core in left if len(core.cases) == 1] or left
        if len(left) > 1:
            one, other = left[:2]
            role = next(role for role in "ABC" if getattr(one, role) is not getattr(other, role))
            names = list(dict.fromkeys(getattr(core, role).name for core in left))
            what = f"{names[0]} in two letter cases" if len({n.lower() for n in names}) == 1 else "several models"
            raise Question(f"holds {what} ({listing(names)}); keep one, or pick one with {option(**{role: names[0]})}")
        if others := dict.fromkeys(core.A.name for core in self.cores if core.A is not left[0].A):
            self.notes.append(f"Not read: the model in {listing(others)}; {option(A=next(iter(others)))} reads that.")
        return left[0]

    def _no_model(self) -> InputError:
        """Say what is wrong with the likeliest set of matrices."""
        candidates = sorted(self._candidates(), key=lambda found: -found[0].size)
        if not candidates:
            held = listing(variable.name for variable in self.space.variables) or "nothing"
            return InputError(
                f"holds no matrix A or Ad, only {held}. {' '.join([*self.space.notes, ''])}Name the matrices with "
                f"{option(A='NAME', B='NAME', C='NAME')}. MATLAB objects such as ss cannot be read: save the plain "
                "matrices from [A, B, C, D] = ssdata(sys)"
            )
        A, *rest = candidates[0]
        checks.model_size(max(A.shape, default=1), 0, 0, str(A))
        found = [next(itertools.chain(*choices), None) for choices in rest]
        for role, variable in zip("BC", found):
            if variable is None:
                return InputError(
                    f"holds no matrix {role}{'d' * (A.key == 'ad')} to go with {A.name}; name it with "
                    f"{option(**{role: 'NAME'})}"
                )
        for variable in (A, *found):
            if variable and not variable.numeric:
                checks.real_array(variable.name, variable.value)
        return InputError(
            f"the shapes of {A}, {found[0]} and {found[1]} do not agree: A must be square, B must have one row per "
            "state, and C one column per state"
        )

    # The optional matrices

    def _alike(self, variable: Variable) -> bool:
        """Whether it stands beside `A`, and its name is in the same letter case."""
        return variable.scope == self.core.A.scope and variable.label[:1].isupper() in self.core.cases

    def _meant(self, variable: Variable) -> bool:
        """Whether it was put there for this model, by hand or in the model's own struct."""
        return self._alike(variable) and (self.space.curated or bool(variable.scope))

    def _open(self, *roles: str) -> bool:
        return not any(role in self.stated or role in self.roles for role in roles)

    def _ignore(self, variable: Variable, why: str, role: str | None = None) -> None:
        remedy = f" If it is {MEANINGS[role]}, pass {option(**{role: variable.name})}." if role else ""
        self.notes.append(f"Ignored {variable}: {why}.{remedy}")

    def _ask(self, variable: Variable, role: str, opening: str = "") -> Question:
        return Question(
            f"{opening or f'holds {variable}, which may be {MEANINGS[role]}'}. Pass {option(**{role: variable.name})} "
            f"if it is that, and {option(**{role: 'none'})} if not, or rename it"
        )

    def _take(self, role: str, variable: Variable) -> None:
        if rival := self.roles.get(role):
            raise Question(
                f"holds both {rival.name} and {variable.name}, which could each be {MEANINGS[role]}; keep one, or pick "
                f"one with {option(**{role: rival.name})}"
            )
        self.roles[role] = variable

    def _own_first(self, plain: str) -> list[Variable]:
        """Those called `plain` or `plain + "d"`: first of the model's own kind, then of its own letter case."""
        found = [v for v in self.nearby(plain, f"{plain}d") if v.size]
        return sorted(found, key=lambda v: ((v.key != plain) != self.core.named_discrete, not self._alike(v)))

    def _outranked(self, variable: Variable, role: str) -> bool:
        """Whether `role` has gone to a variable with a better name. If the names are as good, `_take` will ask."""
        rival = self.roles.get(role)
        twins = rival and {rival.key, variable.key} in ({key, f"{key}d"} for key in "defg")
        if rival and (twins or (self._alike(rival) and not self._alike(variable))):
            self._ignore(variable, f"{rival.name} is {MEANINGS[role]}")
            return True
        return False

    def _of_other_kind(self, variable: Variable) -> bool:
        """`Ed` beside a plain `A`, or `E` beside `Ad` where it goes with `A`: the state equations differ."""
        if not self.core.named_discrete:
            return len(variable.key) == 2
        return len(variable.key) == 1 and any(A.shape == self.core.A.shape for A in self._in(variable.scope, "a"))

    def _mass_and_disturbances(self) -> None:
        for E in self._own_first("e"):
            rows, columns = E.shape if len(E.shape) == 2 else (E.size, 1) if E.size == self.n else (1, E.size)
            role = "E" if E.key == "e" and columns == self.n else "Ed"
            if role in self.stated or self._outranked(E, role):
                continue
            if not E.numeric or rows != self.n or len(E.shape) > 2 or np.iscomplexobj(E.value):
                if E.key == "ed" and self._alike(E) and not self._of_other_kind(E):
                    needs = f"{MEANINGS[role]} need {self.n} rows of real numbers"
                    raise Question(f"holds {E}, but {needs}. If it is something else, pass {option(Ed='none')}")
                self._ignore(E, f"it is no real matrix with {self.n} rows")
            elif self._of_other_kind(E) and role == "E":
                self._ignore(E, f"it goes with A, not with {self.core.A.name}", role)
            elif self._of_other_kind(E):
                missing = f"{'E' if E.key == 'ed' else 'Ed'} to go with {self.core.A.name}"
                raise self._ask(E, role, f"holds {E.name} but no {missing}, and it may be {MEANINGS[role]}")
            elif E.key == "e" and E.size == 1 and not self._meant(E):
                self._ignore(E, "one number of that name is seldom part of a model", "Ed")
            elif E.key == "e" and columns == 1 and self._lists_poles(E):
                self._ignore(E, f"it holds the eigenvalues of {self.core.A.name}", role)
            elif E.scope != self.core.A.scope or (columns == 1 and E.key == "e" and not self._alike(E)):
                raise self._ask(E, role)
            else:
                self._take(role, E)

    def _lists_poles(self, variable: Variable) -> bool:
        poles = np.linalg.eigvals(checks.matrix("A", self.core.A.value))
        return bool(np.allclose(np.sort(checks.real_array("E", variable.value).ravel()), np.sort(poles), 1e-8, 0))

    def _fits_feedthrough(self, variable: Variable) -> bool:
        extra = self.roles["Ed"].size // self.n if "Ed" in self.roles else 0
        shapes = {(self.q, self.p), (self.q, self.p + extra)}
        flat = len(variable.shape) < 2 and {(1, variable.size), (variable.size, 1)} & shapes
        return variable.numeric and bool(variable.shape in shapes or flat)

    def _feedthrough(self) -> None:
        if "D" in self.stated:
            return
        for D in self._own_first("d"):
            self._named_d(D)
        for H in self.nearby("h"):
            self._named_h(H)
        if "D" not in self.roles:
            self._misspelt_feedthrough()

    def _named_d(self, D: Variable) -> None:
        fits = self._fits_feedthrough(D)
        if self._alike(D) and (D.size == 1 or not fits) and _is_zero(D):
            self.roles.setdefault("D", D)  # a zero of any shape means that there is none
        elif self._outranked(D, "D"):
            return
        elif fits:
            self._take_feedthrough(D, sure=self._alike(D))
        elif self._alike(D):
            shape = f"{self.q} x {self.p}: one row per output and one column per input"
            raise Question(f"holds {D}, but the feedthrough must be {shape}. If it is none, pass {option(D='none')}")
        else:
            self._ignore(D, f"the feedthrough would be {self.q} x {self.p}")

    def _named_h(self, H: Variable) -> None:
        """`H` is the paper's name for the feedthrough, and `h` nearly everybody's for a step."""
        if self._outranked(H, "D"):
            return
        if not self._fits_feedthrough(H):
            self._ignore(H, f"the feedthrough would be {self.q} x {self.p}")
        elif H.scope != self.core.A.scope or (H.size == 1 and not self._alike(H)):
            self._ignore(H, "it does not seem to belong to the model", "D")
        elif H.size == 1 and "D" in self.roles:
            self._ignore(H, f"{self.roles['D'].name} is the feedthrough")
        else:
            self._take_feedthrough(H, sure=self._alike(H) and (H.size > 1 or self.core.C.key == "g" or self._meant(H)))

    def _take_feedthrough(self, D: Variable, sure: bool) -> None:
        """A number or a vector may fit by chance. A whole matrix beside `A` hardly does."""
        whole_matrix = len(D.shape) == 2 and min(D.shape) > 1 and D.scope == self.core.A.scope
        if not (sure or whole_matrix or _is_zero(D)):
            raise self._ask(D, "D")
        self._take("D", D)

    def _misspelt_feedthrough(self) -> None:
        """A feedthrough lost to a misspelling would pass for protection."""
        for other in self.space.variables:
            suspect = LIKE_FEEDTHROUGH.match(other.key) or (other.size > 1 and other.key.startswith(("d", "h")))
            beside = other.scope == self.core.A.scope and other not in self.roles.values()
            if suspect and beside and other.key not in ("d", "dd", "h") and self._fits_feedthrough(other):
                raise self._ask(other, "D", f"holds {other.name!r} but no 'D', and it may be the feedthrough")

    def _offset(self, role: str, plain: str, size: int) -> None:
        for offset in self._own_first(plain) if self._open(role) else ():
            named, column = offset.key != plain, offset.shape[1:] in ((), (1,))
            fits = offset.size == size == max(offset.shape, default=1) or (named and offset.size == 1)
            if self._outranked(offset, role):
                continue
            if not (offset.numeric and fits):
                self._ignore(offset, f"{MEANINGS[role]} would be {size} x 1")
            elif role == "Gd" and self._of_other_kind(offset):
                self._ignore(offset, f"it does not go with {self.core.A.name}", role)
            elif self._meant(offset) or (self._alike(offset) and named):
                self._take(role, offset)
            elif offset.size == 1 or offset.scope != self.core.A.scope or not (column or self._alike(offset)):
                self._ignore(offset, "it does not seem to belong to the model", role)
            elif not column:
                raise self._ask(offset, role)
            else:
                self._take(role, offset)

    def _aggregation(self) -> None:
        for Pi in self.nearby("pi") if self._open("Pi") else ():
            fits = Pi.numeric and Pi.size > 1 and Pi.shape[-1] == self.q
            the_number = Pi.size == 1 and Pi.numeric and np.allclose(Pi.value, np.pi, atol=0.01)
            if (Pi.label == "Pi" and not the_number) or (fits and (self.space.curated or self._meant(Pi))):
                self._take("Pi", Pi)
            elif fits:
                raise self._ask(Pi, "Pi")
            else:
                self._ignore(Pi, f"it is no matrix with {self.q} columns")


def _is_zero(variable: Variable) -> bool:
    return variable.numeric and not checks.real_array(variable.name, variable.value).any()
