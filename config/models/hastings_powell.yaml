# Three trophic levels with Holling II links. The default parameters give chaos.
title: Hastings-Powell food chain
variables:
  x: {label: resource, initial: 0.8}
  y: {label: consumer, initial: 0.2}
  z: {label: top predator, initial: 9}
parameters: {a1: 5, b1: 3, a2: 0.1, b2: 2, d1: 0.4, d2: 0.01}
definitions:
  grazing: a1*x / (1 + b1*x)
  predation: a2*y / (1 + b2*y)
equations:
  x: x * (1 - x) - grazing*y
  y: grazing*y - predation*z - d1*y
  z: predation*z - d2*z
