"""The parts of a tempered resample-move SMC sampler. They know nothing of credit.

cloud      weighted particles, resampling and the effective sample size
moves      the tempered densities between two targets, and Metropolis moves on them
tempering  adaptive tempering from one target to the next
gaussian   a Crank-Nicolson proposal, fitted to the particles
quadratic  the quadratic expansion of a log likelihood, by finite differences
bounds     Gaussian factors that approximate linear constraints
"""
