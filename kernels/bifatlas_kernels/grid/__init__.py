"""The attractors of a block of cells: which are the same, which start which, and their ranks."""
