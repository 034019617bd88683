"""From files to a `Panel`, and simulated panels with known truth.

`read_panel` takes a cell of a file through these steps:

1. `fwdint.io` opens the file as a `Sheet` of cells, and parses them as numbers, dates and codes.
2. `inputs` puts the values in a `Table`, keyed by firm and period.
3. The tables of rows, events and macro series become `Records`, which is what a store keeps.
4. `covariates.building` applies the user's recipe to them: lags, fills, trends and clipping.
5. `spells` finds how long each row's firm was then at risk, and how that ended.
6. `Panel` holds the result as arrays. The cell is now an element of `Panel.values`.

In reading order:

panel          `Panel`, which is all that models see of the data
reading        `read_panel`, which runs the steps above
table          `Table`: columns keyed by firm and period
inputs/        each kind of input file, from a sheet to a table
records        `Records`, and their form in a store
recipe         `Recipe`: the user's choices for building covariates
shapes         `Shapes`: frozen functions of the covariates, which a model may use in their place
covariates/    how the recipe is applied
spells         time at risk and outcome of each row
quality/       errors, warnings, and the account of what was dropped
merging        new and revised data taken into records, and the count of `Changes`
cross_section  one date's rows of another file, for a fitted model to score
holdings       a portfolio's file of loans
scenarios      a file of assumed paths of macro series, and of shifts
simulation     `simulate`: panels with known coefficients
"""

from fwdint.data.merging import Changes
from fwdint.data.panel import Panel
from fwdint.data.reading import read_panel
from fwdint.data.simulation import Simulation, Truth, simulate

__all__ = ["Changes", "Panel", "Simulation", "Truth", "read_panel", "simulate"]
