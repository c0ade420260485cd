"""From a symbolic model to cached machine code."""
