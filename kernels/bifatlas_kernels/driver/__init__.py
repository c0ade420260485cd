"""Following orbits of flows to their outcome: the source of returns that `recurrence` judges."""
