"""From files to a `Panel`, and simulated panels with known truth."""

from fwdint.data.merging import Changes
from fwdint.data.panel import Panel
from fwdint.data.reading import read_panel
from fwdint.data.simulation import Simulation, Truth, simulate

__all__ = ["Changes", "Panel", "Simulation", "Truth", "read_panel", "simulate"]
