"""The stability layer: every equilibrium in range, and its type."""
