"""The default SMC sampler of one intensity's parameters, built on `fwdint.smc`.

It uses three likelihoods. The *exact* one has the last word. The *approximate* one weights and
moves the particles on the way. The *surrogate* is a quadratic that gives coordinates and proposals.
Read `fwdint.forward.prior` first, and then:

surrogate    the posterior under the quadratic, with all but the decays integrated out
target       the density that is sampled, in the surrogate's coordinates, and its proposal
mode         the search for the mode, where the approximation and the surrogate are built
audit        the bound on what exact weights could change, which spares most updates them
sampler      `Sampler`, which takes the particles from one date to the next
state        `SamplerState`, which is what a store keeps of a run
runs         the loop over dates and intensities, and revisions of old data
checkpoint   the file from which an interrupted fit goes on
diagnostics  the figures that are reported, their good ranges, and remedies
"""
