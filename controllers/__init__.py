"""Controllers for the perturbed network."""

from .feedback import Controller, StateFeedback
from .predictive import Predictive, predictive
from .synthesis import state_feedback

__all__ = ["Controller", "Predictive", "StateFeedback", "predictive", "state_feedback"]
