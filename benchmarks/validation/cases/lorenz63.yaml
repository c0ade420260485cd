model:
  variables:
    x: {range: [-20, 20], initial: 1}
    y: {range: [-20, 20], initial: 1}
    z: {range: [-1, 40], initial: 1}
  parameters: {sigma: 10, rho: 28, beta: 8/3}
  equations:
    x: sigma*(y - x)
    y: rho*x - y - x*z
    z: x*y - beta*z
source: AUTO-07p's manual for the bifurcations, and J. C. Sprott for the exponent.
facts:
  - kind: hopf
    window: {rho: [0.5, 30]}
    reference: {rho: 24.7368421053, x: 7.95601945787, y: 7.95601945787, z: 23.7368421053, frequency: 9.62453006372, c1_real: 0.00255549533412, l1: 0.000265518972584}
    published: {rho: 2.47368E+01, x: 7.95602E+00, y: 7.95602E+00, z: 2.37368E+01}
  - kind: homoclinic
    window: {rho: [0.5, 30]}
    reference: {rho: 13.9265574050, x: 0, y: 0, z: 0, unstable_root: 7.12994750781}
    published: {rho: 13.9265}
  - kind: attractor
    reference: {regime: chaos, lyapunov_exponent: 0.9064}
    published: {lyapunov_exponent: 0.906}
