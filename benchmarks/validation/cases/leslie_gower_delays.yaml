model: leslie_gower_delays
source: >-
  T. Lü, F. Wang and L. Zhou (2024), "Hopf Bifurcation Analysis of Predator-Prey System with Time
  Delay and Harvest Terms", Journal of Shanxi University (Natural Science Edition) 47(1), 140-154,
  doi 10.13451/j.sxu.ns.2022084.
facts:
  - kind: equilibrium
    at: &instant {tau1: 0, tau2: 0}
    reference: {x1: 0.7946961261, x2: 0.3973480630, unstable_roots: 0, equilibrium_count: 4}
  - kind: equilibrium
    at: *instant
    reference: {x1: 0.1143947830, x2: 0.0571973915, unstable_roots: 1}
  - kind: equilibrium
    at: *instant
    reference: {x1: 0.8872983346, x2: 0, unstable_roots: 1}
    wrong: >-
      Against the printed text, the predator-free state is unstable at these parameters, and the
      origin is no equilibrium.
  - kind: hopf
    at: {tau1: 1.2}
    window: &second {tau2: [0, 3.2]}
    reference: {tau2: 1.612902356, frequency: 0.9524620913, l1: -1.498479}
    published: {tau2: 1.8842}
    wrong: With τ1 = 1.2 the Hopf point is at τ2 = 1.6129, and not at the printed 1.8842.
  - kind: hopf
    at: {tau1: tau, tau2: tau}
    window: {tau: [0, 3]}
    reference:
      tau: 1.618068881
      frequency: 0.9374373519
      l1: -1.460035
      c1_real: -1.36869
      c1_imag: -1.80021
      crossing_tau: 0.274894
      hassard_mu2: 4.979
      hassard_beta2: -2.737
      hassard_t2: 4.005
    published: {tau: 1.3701, frequency: 0.7752, hassard_mu2: -0.0410, hassard_beta2: 0.0556, hassard_t2: 0.0390}
    wrong: >-
      With equal delays the Hopf point is at τ = 1.6181 and supercritical. It is printed as
      subcritical at 1.3701, with a wrong frequency and wrong μ2, β2 and T2.
  - kind: hopf
    at: {tau1: 0}
    window: *second
    reference: {tau2: 1.695588094, frequency: 0.9496430238}
    wrong: With τ1 = 0 the equilibrium is printed as stable for every τ2. It is unstable beyond 1.6956.
  - {kind: equilibrium, at: {tau1: 5, tau2: 0}, reference: {x1: 0.7946961261, unstable_roots: 0}}
  - {kind: equilibrium, at: {tau1: 50, tau2: 0}, reference: {x1: 0.7946961261, unstable_roots: 0}}
  - {kind: attractor, at: {tau1: 1.2, tau2: 1.5}, reference: {regime: steady}}
  - {kind: attractor, at: {tau1: 1.36, tau2: 1.36}, reference: {regime: steady}}
  - kind: attractor
    at: {tau1: 1.62, tau2: 1.62}
    reference: {period: 6.712930, x1_min: 0.789267, x1_max: 0.800038, x2_min: 0.359015, x2_max: 0.436992}
  - kind: attractor
    at: {tau1: 1.2, tau2: 1.9}
    reference: {period: 8.211825, x1_min: 0.723696, x1_max: 0.852185, x2_min: 0.0631722, x2_max: 0.912870}
  - kind: attractor
    at: {tau1: 1.2, tau2: 2.8}
    reference: {period: 17.710486, x1_min: 0.568505, x1_max: 0.886109, x2_min: 3.72416e-5, x2_max: 1.918553}
  - kind: attractor
    at: {tau1: 2.8, tau2: 2.8}
    reference: {period: 19.515378, x1_min: 0.542055, x1_max: 0.886630, x2_min: 1.01494e-5, x2_max: 2.058567}
