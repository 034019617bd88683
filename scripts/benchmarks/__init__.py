"""The parts of `scripts/benchmark.py`.

The rows decide what to run and how to judge it. The work itself is in `jobs`, and runs in child
processes. The rows import neither NumPy nor fwdint, because a child's peak memory starts from its
parent's.
"""
