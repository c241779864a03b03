"""Network models, the exact audit, the designs, DP calibration and attackers."""

from .attacks.attackers import Constrained, Inversion, KalmanFilter, Smoother
from .attacks.balance import Balance
from .attacks.knowledge import Attacker, Knowledge
from .attacks.learners import Regression, Trees
from .audit import Audit, audit
from .design import Design, Problem, Solution, design, load_design
from .dp.calibration import gaussian_sigma
from .dp.norms import hinf_norm
from .errors import InfeasibleError, InputError
from .model.modelfile import load_network
from .model.network import Network
from .sanitize.protocol import Sanitizer

__all__ = [
    "Attacker",
    "Audit",
    "Balance",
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
    "Sanitizer",
    "Smoother",
    "Solution",
    "Trees",
    "audit",
    "design",
    "gaussian_sigma",
    "hinf_norm",
    "load_design",
    "load_network",
]
