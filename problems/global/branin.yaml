# Three minima of equal value 5/(4 pi): at (-pi, 12.275), (pi, 2.275) and (3 pi, 2.475).
name: branin
description: Branin's function.
parameters:
  b: 5.1/(4*pi^2)
  c: 5/pi
  t: 1/(8*pi)
variables:
  x: {start: 2, lower: -5, upper: 10}
  y: {start: 5, lower: 0, upper: 15}
minimize: (y - b*x^2 + c*x - 6)^2 + 10*(1 - t)*cos(x) + 10
expect: {objective: 0.3978873577}
