"""Network models, the exact audit, the designs, DP calibration and attackers."""

from .attacks.attackers import Constrained, Inversion, KalmanFilter, Regression, Smoother
from .attacks.knowledge import Attacker, Knowledge
from .audit import Audit, audit
from .design import Design, Problem, Solution, design, load_design
from .dp.calibration import gaussian_sigma
from .dp.norms import hinf_norm
from .errors import InfeasibleError, InputError
from .model.modelfile import load_network
from .model.network import Network

__all__ = [
    "Attacker",
    "Audit",
    "Constrained",
    "Design",
    "InfeasibleError",
    "InputError",
    "Inversion",
    "KalmanFilter",
    "Knowledge",
    "Network",
    "Problem",
    "Regression",
    "Smoother",
    "Solution",
    "audit",
    "design",
    "gaussian_sigma",
    "hinf_norm",
    "load_design",
    "load_network",
]
