"""Adaptive steps for ordinary and delay equations, a different orbit in each lane."""
