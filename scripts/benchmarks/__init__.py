"""The parts of `scripts/benchmark.py`.

The rows decide what to run and how to judge it. The work itself is in `jobs`, and runs in child
processes. The rows import neither NumPy nor fwdint, because a child's peak memory starts from its
parent's.

process     run and measure a child process
session     the sizes of a run, and the work that rows share
scale_rows  the rows on the paper-scale panel
peer_rows   the rows against other software
credit_rows the rows of explanations, losses, ratings and the like
table       the results, as Markdown and JSON
machine     the hardware and the versions
jobs/       the work that is measured
"""
