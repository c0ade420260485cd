model:
  variables:
    v: {range: [-0.7, 0.5]}
    w: {range: [0, 1]}
  parameters: {y: 0.08, z: 0.1}
  equations:
    v: y - 0.5*(v + 0.5) - 2*w*(v + 0.7) - 0.5*(1 + tanh((v + 0.01)/0.15))*(v - 1)
    w: 1.15*(0.5*(1 + tanh((v - z)/0.145)) - w)*cosh((v - 0.1)/0.29)
source: MatCont's manual.
facts:
  - kind: hopf
    window: {y: [-0.05, 0.12]}
    reference: {y: 0.0756587864504, v: 0.0367562976407, w: 0.294770347248, frequency: 1.89430402369, c1_real: 8.23901367590, l1: 4.34936186213}
    published: {y: 0.075658, v: 0.036756, w: 0.294770, c1_real: 8.238955e+00}
  - kind: fold
    window: {y: [-0.05, 0.12]}
    reference: {y: -0.0207271652555, v: -0.0337376482329, w: 0.136501422193, fold_coefficient: 10.3670559745}
    published: {y: -0.020727, v: -0.033738, w: 0.136501, fold_coefficient: 1.036700e+01}
  - kind: fold
    window: {y: [-0.05, 0.12]}
    reference: {y: 0.0832565689432, v: -0.244914811712, w: 0.00851439913782, fold_coefficient: 2.69741551382}
    published: {y: 0.083257, v: -0.244914, w: 0.008514, fold_coefficient: 2.697425e+00}
  - kind: cycle_fold
    window: {y: [-0.05, 0.12]}
    reference: {y: 0.0845694832466, period: 4.22201103200}
    published: {y: 8.456948e-02, period: 4.222012e+00}
  - kind: homoclinic
    window: {y: [-0.05, 0.12]}
    reference: {y: 0.0729306962729, v: -0.185964059823, w: 0.0189963027625, unstable_root: 0.422484810473}
    published: {y: 7.293070e-02}
  - {kind: attractor, reference: {v_max: -0.2823602, attractor_count: 3}}
  - {kind: attractor, reference: {v_max: 0.0381635}}
  - {kind: attractor, reference: {period: 5.726155, v_min: -0.139264, v_max: 0.135603}}
