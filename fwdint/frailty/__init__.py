"""The time frailty F, a latent AR(1) factor: filters for its value, and integrals over its future.

In reading order:

- `distribution`: the process, the likelihood that the filters take, and the distribution they give.
- `shock`: a period shock beside F, integrated out of one period's likelihood.
- `shock_quadrature`: the same integral by quadrature, for the grid.
- `exits`: each period's exact likelihood, as a function of a term common to its rows.
- `grid`: F as a Markov chain on an even grid; the plain form, for spot models and dispersion tests.
- `simd_grid`: the grid filter tuned for many parameter sets, for the approximate likelihood.
- `particle_filter`: the smooth particle filter, for the exact forward likelihood.
- `path_integral`: a forward likelihood averaged over today's F and the factors' future paths.
"""
