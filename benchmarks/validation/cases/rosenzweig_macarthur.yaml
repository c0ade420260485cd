model: rosenzweig_macarthur
source: The manual of deBif (github.com/amderoos/deBif).
facts:
  - kind: hopf
    window: {mu: [0.01, 0.12]}
    reference: {mu: 0.0333333333333, R: 0.0166666666667, C: 0.104166666667, frequency: 0.105409255339, c1_real: -17.1428571429, l1: -162.631422523}
    published: {mu: 0.033, R: 0.017, C: 0.104}
  - kind: branch
    window: {mu: [0.01, 0.12]}
    reference: {mu: 0.100000000000, R: 0.100000000000, C: 0}
    published: {mu: 0.10}
  - kind: attractor
    at: {mu: 0.0251562}
    reference: {period: 70.1547326929, R_min: 0.00232293113456, R_max: 0.0341162122905, C_min: 0.0752663502146, C_max: 0.133509231038}
    published: {period: 7.01548E+01, R_min: 2.32427E-03, R_max: 3.41162E-02, C_min: 7.52999E-02, C_max: 1.33439E-01}
  - kind: orbit
    at: {mu: 0.0251562}
    reference: {period: 70.1547326929, multiplier: 0.611742625658}
