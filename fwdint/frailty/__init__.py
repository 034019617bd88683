"""A latent AR(1) factor: filters for its present value, and integrals over its future."""
