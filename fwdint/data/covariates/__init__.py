"""From the rows as they were read to the covariates that a model sees.

A row's covariates depend only on rows dated no later, and on figures that were learnt before a
calibration date and then frozen. So later rows never change earlier ones. The one exception is
linear interpolation, which is warned of.

building       `build`, which applies a `Recipe` step by step
timing         its first step: statements on a grid, lags, and rows after an exit
history        look-ups along each firm's earlier rows
interpolation  values for the periods between those of a coarser series
"""
