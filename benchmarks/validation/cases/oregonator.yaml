model:
  variables: {x: {initial: 1}, y: {initial: 2}, z: {initial: 3}}
  parameters: {s: 77.27, q: 8.375e-6, w: 0.161}
  equations:
    x: s * (y - x*y + x - q*x^2)
    y: (-y - x*y + z) / s
    z: w * (x - z)
source: A stiff cycle, with reference values only.
facts:
  - kind: attractor
    reference: {period: 302.85804, x_max: 117845.8, y_max: 1768.698, z_max: 31263.84}
