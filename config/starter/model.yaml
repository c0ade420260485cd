# Replace this with your own model. For a delay, write x(t - tau) and add tau to the parameters.
title: Logistic prey and a Holling II predator
variables:
  # A variable is a population, which cannot be negative, unless you give `range: [-.inf, .inf]`.
  x: {label: prey, initial: 0.5}
  y: {label: predator, initial: 0.2}
parameters: {r: 1, K: 3, a: 1, h: 1, e: 0.6, d: 0.25}
definitions:   # optional names for parts of the equations
  intake: a*x / (h + x)
equations:     # each variable's rate of change
  x: r*x * (1 - x/K) - intake*y
  y: e*intake*y - d*y
