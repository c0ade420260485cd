"""The attractor layer: where orbits end, and each cell's regime."""
