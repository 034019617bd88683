"""From intensities along factor paths to term structures and portfolios.

All of it works on arrays, and serves both model families. A *hazard* is an intensity times the
length of a period, a *step* is a period of the forecast, and a PD is a probability of default.

conditional     each firm's PD given a path of the common factors, and jackknife errors over paths
term_structure  default, other-exit and survival probabilities, averaged over paths
portfolio       the distribution of a portfolio's loss, with its quantiles and expected shortfall
uncertainty     the error of the estimates, as one more factor that a portfolio's firms share
correlation     default correlations of pairs of firms
scenario        paths of the factors that agree with a user's scenario
"""
