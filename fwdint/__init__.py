"""Term structures of default probability, kept current."""

__version__ = "0.1.0"
