"""Term structures of default probability, kept current."""
