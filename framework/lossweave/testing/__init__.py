"""Conformance checks for plugin authors."""

from lossweave.testing._runner import Check, check, checks, parametrize_with_checks
from lossweave.testing._tools import ConformanceError

__all__ = ["Check", "ConformanceError", "check", "checks", "parametrize_with_checks"]
