"""Duan and Fulop's partially-conditioned forward-intensity models."""
