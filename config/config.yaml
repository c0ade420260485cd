# The atlases that `snakemake` builds by default. README.md in this folder explains the keys.
atlases:
  migration_m_tau:
    model: migration_delay
    axes:
      m: {start: 0.22, stop: 0.45, num: 512}
      tau: {start: 0, stop: 15, num: 512}
    portraits:
      - {m: 0.3, tau: 0.1}    # steady
      - {m: 0.3, tau: 0.6}    # a cycle, past the first critical delay
      - {m: 1/3, tau: 0.3}    # steady
      - {m: 1/3, tau: 1}      # a cycle
      - {m: 0.38, tau: 0.8}   # steady
      - {m: 0.38, tau: 2}     # a cycle, within a window of unstable delays
      - {m: 0.26, tau: 5}     # the pest falls to 1e-6
      - {m: 0.22, tau: 15}    # the pest falls to 1e-22, and its enemy peaks twice
      - {m: 1, tau: 1}        # beyond the map, where every delay is stable
      - {m: 1, tau: 2}

  fear_r_h0:
    model: fear_harvest
    axes:
      r: {start: 1, stop: 16, num: 512}
      h0: {start: 0, stop: 2.2, num: 512}
    portraits:
      - {r: 12, h0: 1.29}     # a stable cycle, from a supercritical Hopf point
      - {r: 3, h0: 0.23}      # an unstable cycle, from a subcritical one

  # Beside the Bogdanov-Takens point, where fold, Hopf and homoclinic curves run close together.
  fear_bt_zoom:
    model: fear_harvest
    axes:
      r: {start: 2.490, stop: 2.497, num: 256}
      h0: {start: 0.1685, stop: 0.1697, num: 256}
    portraits:
      - {r: 2.464799684, h0: 0.1690754631}   # no interior equilibrium
      - {r: 2.492799684, h0: 0.1690754631}   # a saddle and an unstable focus
      - {r: 2.493799684, h0: 0.1690754631}   # a stable focus inside an unstable cycle
      - {r: 2.494334757, h0: 0.1690754631}   # the homoclinic orbit
      - {r: 2.514799684, h0: 0.1690754631}   # a stable focus and no cycle

  holling_k_h0:
    model: holling_harvest
    axes:
      k: {start: 1, stop: 6, num: 256}
      h0: {start: 0, stop: 1, num: 256}
    portraits:
      - {k: 3.6, h0: 0.066}       # a small cycle, just past the Hopf point
      - {k: 3.6, h0: 0.1473857}   # the heteroclinic loop that ends it

  leslie_tau1_tau2:
    model: leslie_gower_delays
    axes:
      tau1: {start: 0, stop: 8, num: 256}
      tau2: {start: 0, stop: 3.2, num: 256}
    portraits:
      - {tau1: 1.2, tau2: 1.5}   # steady
      - {tau1: 1.2, tau2: 1.9}   # a cycle
      - {tau1: 1.2, tau2: 2.8}   # the cycle persists far past the Hopf point

  leslie_equal_delays:
    model: leslie_gower_delays
    parameters: {tau1: tau, tau2: tau}
    axes:
      tau: {start: 0, stop: 3, num: 256}
      h2: {start: -1.5, stop: -0.5, num: 256}
    portraits:
      - {tau: 1.36, h2: -0.9}   # steady
      - {tau: 1.62, h2: -0.9}   # a small cycle, just past the Hopf point
      - {tau: 2.8, h2: -0.9}    # a large one

  sparse_a0_a1:
    model: sparse_stocking
    axes:
      a0: {start: 0.1, stop: 6, num: 256}
      a1: {start: 0.1, stop: 10, num: 256}
    portraits:
      - {a0: 4, a1: 5}   # a fast cycle
      - {a0: 5, a1: 2}   # a slower one
      - {a0: 5, a1: 6}   # the predator falls to 1e-34 and recovers
      - {a0: 6, a1: 7}   # and even from 1e-381
