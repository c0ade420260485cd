model: hastings_powell
source: AUTO-07p's demo c2c for the equilibrium, and dysts (github.com/GilpinLab/dysts) for the exponent.
facts:
  - kind: equilibrium
    at: {d1: 0.5, d2: 0.0125}
    reference: {x: 0.741581623797, y: 0.166666666667, z: 8.66439885681}
    published: {x: 0.7415816238, y: 0.1666666667, z: 8.664398854}
  - kind: attractor
    reference: {regime: chaos, lyapunov_exponent: 0.006863}
    published: {lyapunov_exponent: 0.012532796124563227}
    wrong: The largest Lyapunov exponent is listed as 0.0125. An orbit of 10⁶ time units gives 0.00686 ± 0.00005.
