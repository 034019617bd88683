"""From the rows as they were read to the covariates that a model sees.

A row's covariates depend only on rows dated no later, and on figures that were learnt before a
calibration date and then frozen. So later rows never change earlier ones.
"""
