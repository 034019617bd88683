"""Spot intensities with covariate dynamics and frailties; see docs/spot.md."""
