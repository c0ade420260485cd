model:
  variables:
    x: {range: [0, 3], initial: 0.5}
  parameters: {a: 1.8, tau: 1}
  equations:
    x: a*x*(1 - x(t - tau))
source: The tests of DDEBifurcationKit.jl.
facts:
  - kind: hopf
    window: {a: [0.5, 9]}
    reference: {a: 1.57079632679, x: 1.00000000000, frequency: 1.57079632679, c1_real: -0.336356066425, l1: -0.214130922442}
    published: {a: 1.570796326795, frequency: 1.570796326795, c1_real: -0.336356066425}
  - kind: hopf
    window: {a: [0.5, 9]}
    reference: {a: 7.85398163397, x: 1.00000000000, frequency: 7.85398163397, c1_real: -0.565369779465, l1: -0.0719851160613}
    published: {a: 7.853981633974, frequency: 7.853981633974, c1_real: -0.565369779465}
  - kind: attractor
    reference: {period: 4.183534, x_min: 0.197254, x_max: 2.298534}
