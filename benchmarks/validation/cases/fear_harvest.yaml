model: fear_harvest
source: >-
  G. Zou and X. Liu (2019), "Bifurcation Analysis of a Predator-Prey Model with Constant Prey
  Harvesting". Its null vector at the Bogdanov-Takens point is (1, 1), so its coefficients
  a = −7.203433 and b = −8.037924 stand here divided by −√2.
facts:
  - kind: hopf
    at: {r: 12}
    window: &harvests {h0: [0, 2.2]}
    reference: {h0: 1.286933942, u: 0.8516991138, frequency: 2.497849632, l1: -0.02005130}
    published: {h0: 1.286933942, l1: -0.003098}
    sign_only: [l1]
  - kind: hopf
    at: {r: 3}
    window: &light {h0: [0, 0.4]}
    reference: {h0: 0.2330270625, u: 0.2072544246, frequency: 0.6803518272, l1: 28.187825}
    published: {h0: 0.2330270625, l1: 18.7477}
    sign_only: [l1]
  - kind: bogdanov_takens
    window: &plane {r: [1, 16], h0: [0, 2.2]}
    reference: {r: 2.414799684, h0: 0.1590754630, u: 0.1462432161, bt_a: 5.09360, bt_b: 5.68367}
    published: {r: 2.414799684, h0: 0.1590754631, bt_a: 5.093596, bt_b: 5.683671}
  - kind: generalized_hopf
    window: *plane
    reference: {r: 10.44091254, h0: 1.110627248, frequency: 2.318035992}
  - kind: fold
    at: &beside {h0: 0.1690754631}
    window: &zoom {r: [2.490, 2.497]}
    reference: {r: 2.492239875}
  - {kind: hopf, at: *beside, window: *zoom, reference: {r: 2.493286350}}
  - kind: homoclinic
    at: *beside
    window: *zoom
    reference: {r: 2.494334757}
    published: {r: 2.494410328}
    wrong: >-
      The homoclinic value r = 2.494410328 holds for the truncated normal form. The model's own is
      2.494334757, so the unstable cycle lives in an interval 7% shorter than printed.
  - {kind: homoclinic, at: {r: 3}, window: *light, reference: {h0: 0.2268094318}}
  - {kind: homoclinic, at: {r: 12}, window: *harvests, reference: {h0: 1.309181894}}
  - {kind: cycle_fold, at: {r: 12}, window: *harvests, reference: {h0: 1.311784}}
  - kind: attractor
    at: {r: 12, h0: 1.29}
    reference: {period: 2.5622049, u_min: 0.543853, u_max: 1.414441, v_min: 0.701174, v_max: 0.999543}
  - {kind: orbit, at: {r: 12, h0: 1.29}, reference: {period: 2.5622049, multiplier: 0.987056}}
  - kind: orbit
    at: {r: 3, h0: 0.23}
    reference: {period: 10.324581, u_min: 0.156026, u_max: 0.275214, v_min: 0.159465, v_max: 0.256446, multiplier: 2.011878}
  - kind: orbit
    at: {r: 2.493799684, h0: 0.1690754631}
    reference: {period: 27.773031, u_min: 0.148113, u_max: 0.160979, v_min: 0.148195, v_max: 0.160698, multiplier: 1.323964}
