"""Self-normalized intervals and tests from recursive estimates (Shao 2010; Duan-Fulop 5.3)."""

from fwdint.inference.null_distribution import critical_value, p_value
from fwdint.inference.self_normalized import WaldTest, self_normalized_interval, wald_test

__all__ = ["WaldTest", "critical_value", "p_value", "self_normalized_interval", "wald_test"]
