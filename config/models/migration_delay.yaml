# A pest u and a natural enemy v that is released at rate m and breeds after a gestation delay tau.
title: Holling II predation with managed predator migration
variables:
  u: {label: pest, initial: 0.2}
  v: {label: natural enemy, initial: 0.2}
parameters: {a: 4, d: 0.5, k: 0.5, h: 2, m: 0.3, tau: 0.6}
definitions:
  intake: u(t - tau) / (u(t - tau) + h)
equations:
  u: u * (1 - a*v / (u + h))
  v: -d*v + k * intake * v(t - tau) + m * (u - v)
