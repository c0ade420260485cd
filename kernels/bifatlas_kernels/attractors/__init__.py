"""Following orbits until their fate is known."""
