# Prey that breed poorly when sparse. Stocking, quadratic in their density, is folded into a1.
title: Predation on sparse, stocked prey
variables:
  x: {label: prey}
  y: {label: predator}
parameters: {a0: 5, a1: 2, a2: 0.5}
equations:
  x: x * (-a2*x^2 + a1*x - a0*y)
  y: y * (x - 1 - y)
