"""Merton's distance to default, a covariate computed from equity values, debt and interest rates.

distance    `distance_to_default`: the formula, the trailing windows, and the table of results
prices      reading and checking its input
solver      the iteration that finds a window's asset values and asset volatility
likelihood  the same by maximum likelihood, with the share of other liabilities
joining     adding the distance to a panel's rows
"""
