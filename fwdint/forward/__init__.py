"""Duan and Fulop's partially-conditioned forward-intensity models.

An *origin* j is a date of the panel, and *step* k = 0 .. H - 1 is the period that starts k periods
after it. A *curve* is one term's coefficient at every step. Equation numbers are the paper's.

model              `ForwardModel`, the way in
settings           its fields, their checks, and the terms that they imply
terms              the terms of one intensity, and their standardization
nelson_siegel      the smooth curves
prior              the parameters that a particle holds, and their prior
dynamics           the VAR(1) of the observed series that a model conditions on
likelihood/        the pseudo-likelihood, exact and approximate
sampler/           the default SMC sampler
fits/              the fitted models
forecast           intensities along simulated paths, for predictions
log_hazards        the terms of those intensities, for explanations
particles_engine/  a second sampler, as a check on the first
"""
