"""Spot intensities with covariate dynamics and frailties; see docs/spot.md."""

from fwdint.spot.dynamics import CovariateDynamics

__all__ = ["CovariateDynamics"]
