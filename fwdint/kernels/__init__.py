"""The tools that compiled kernels are written with.

threads     the `compiled` decorator, and running kernels on every core
cache       compiled code on disk, keyed on all of its sources
lanes       a numba type for SIMD vectors, with loads, stores and arithmetic
elementary  exp, log and roots of those vectors
"""
