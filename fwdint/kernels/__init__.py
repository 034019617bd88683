"""What every compiled kernel stands on: SIMD values, vector exp and log, and threads."""
