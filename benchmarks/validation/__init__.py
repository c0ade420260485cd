"""Published and reference values, set beside those that bifatlas computes."""
