"""From intensities along factor paths to term structures and portfolios."""
