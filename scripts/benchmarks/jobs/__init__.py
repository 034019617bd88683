"""The work that is measured. Each function runs in a process of its own, and returns JSON."""
