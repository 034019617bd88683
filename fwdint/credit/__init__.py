"""What a credit team makes of any fit's PDs. `Fit` has a method for each, which calls down here.

predictor     what these modules ask of a fit, and its probabilities as arrays
loans         a loans file
losses        expected credit loss, with stages and weighted scenarios
spreads       actuarial spreads
ratings       a rating scale, implied grades, their migration, and the table of tests
rating_tests  the statistics that validate grades
index         the mean, median and tail of all firms' PDs, by date
inputs        the covariates before they were filled and clipped
drift         one date's covariates against the calibration sample
jumps         changes between dates that look like new units or a new definition
attribution   the Aumann-Shapley split of a difference between two PDs
explanation   the parts of each PD, and of its change between two fits
"""
