"""What a semi-honest requester can infer from a release."""

from .evidence import Evidence, Witness
from .result import Audit, audit

__all__ = ["Audit", "Evidence", "Witness", "audit"]
