"""The independent check of every schedule. It shares the model with the planners, and no rule logic."""

from validators.rule import Validation, Violation
from validators.validation import validate

__all__ = ["Validation", "Violation", "validate"]
