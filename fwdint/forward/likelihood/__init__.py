"""The pseudo-likelihood of one intensity.

A *cell* is one (origin, step). A *set* is one set of parameters, such as a particle's: curves are
(sets, terms, steps), on standardized terms.

risk_sets    who is at risk in each cell, and who exits
separation   covariates that separate the events from the survivors
firm_sums    the compiled sums over firms
series_sums  the same sums for a whole cloud, from one pass over the firms
factors      the common factors' term in the log intensity
exact        `Likelihood`, as of one date
moments      the covariates' moments in each cell, and the expansion of its sum
approximate  `ApproximateLikelihood`, which needs no pass over the firms once it is built
by_date      the exact likelihood as of each date of a panel
"""
