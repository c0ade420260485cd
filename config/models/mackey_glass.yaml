# Blood cells are made in response to their density a time tau earlier. Longer delays give chaos.
title: Mackey-Glass blood cell production
variables:
  x: {label: cell density, initial: 0.5}
parameters: {beta: 2, gamma: 1, n: 10, tau: 1}
equations:
  x: beta * x(t - tau) / (1 + x(t - tau)^n) - gamma*x
