# A logistic resource, and a consumer with attack rate a, handling time h and mortality mu.
title: Rosenzweig-MacArthur consumer and resource
variables:
  R: {label: resource, initial: 0.05}
  C: {label: consumer, initial: 0.1}
parameters: {r: 0.5, K: 0.1, a: 5, h: 3, eps: 0.5, mu: 0.05}
definitions:
  intake: a*R / (1 + a*h*R)
equations:
  R: r*R * (1 - R/K) - intake*C
  C: eps*intake*C - mu*C
