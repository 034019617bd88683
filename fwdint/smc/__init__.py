"""A tempered resample-move sampler that knows nothing of credit."""
