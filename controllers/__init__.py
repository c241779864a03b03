"""Controllers for the perturbed network."""

from .feedback import Controller, StateFeedback
from .synthesis import state_feedback

__all__ = ["Controller", "StateFeedback", "state_feedback"]
