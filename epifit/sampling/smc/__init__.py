"""A sequential Monte Carlo sampler over parameters, with a particle filter inside. `sampler` tells how it goes."""
