"""Judge any fit, of either family."""
