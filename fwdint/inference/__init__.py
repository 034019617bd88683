"""Self-normalized intervals and tests from recursive estimates (Shao 2010; Duan-Fulop 5.3).

A *recursive estimate* uses the data up to one date. How those estimates vary from date to date
stands in for a standard error, so no long-run variance has to be estimated.

self_normalized    the intervals and the Wald test
null_distribution  the distribution of their statistic: critical values and p-values
paths              several quantities, each on its clock: bands and the sup-t test
lasting_factor     the signs of a common factor that outlasts the sample, under which none holds
"""

from fwdint.inference.null_distribution import critical_value, p_value
from fwdint.inference.self_normalized import WaldTest, self_normalized_interval, wald_test

__all__ = ["WaldTest", "critical_value", "p_value", "self_normalized_interval", "wald_test"]
