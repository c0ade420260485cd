"""When an orbit has returned, and the numbers that stand for its state there."""
