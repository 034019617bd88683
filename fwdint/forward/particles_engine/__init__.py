"""An independent check on the default sampler, by the `particles` library.

prior    draws from the prior, its density, and coordinates in which the library's moves mix
sampler  adaptive tempering on the exact likelihood; the one module that imports the library
fit      `ParticlesFit`, and its diagnostics
"""
