model: mackey_glass
source: DDE-BIFTOOL's Mackey-Glass demo.
facts:
  - kind: hopf
    window: {tau: [0, 2]}
    reference: {tau: 0.470819628936, x: 1.00000000000, frequency: 3.87298334621, c1_real: -51.6753443952, l1: -13.3425165501}
    published: {l1: -5.69527799058398}
    sign_only: [l1]
