model:
  variables:
    x: {range: [-1, 2]}
    y: {range: [-1, 1]}
    z: {range: [-1, 1]}
  parameters: {alpha: 0.8, beta: 1}
  equations:
    x: y
    y: z
    z: -alpha*z - beta*y - x + x^2
source: MatCont's manual.
facts:
  - kind: hopf
    window: {alpha: [0.57, 1.2]}
    reference: {alpha: 1.00000000000, x: 0, y: 0, z: 0, frequency: 1.00000000000, c1_real: -0.300000000000, l1: -0.300000000000}
    published: {alpha: 1.000002, c1_real: -3.000001e-01}
  - kind: period_doubling
    window: {alpha: [0.57, 1.2]}
    reference: {alpha: 0.630302006208, period: 6.36407133942}
    published: {alpha: 6.303020e-01, period: 6.364071e+00}
  - kind: period_doubling
    window: {alpha: [0.57, 1.2]}
    reference: {alpha: 0.579629840810, period: 12.7343655422}
    published: {alpha: 5.796299e-01, period: 1.273437e+01}
