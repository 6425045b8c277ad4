# Six local minima. A single solve from this start ends in one of the worst; try
#   nlpsolve run problems/global/six_hump_camel.yaml --multistart 30
# The lowest value is -1.0316284535, at (0.0898, -0.7127) and at (-0.0898, 0.7127).
name: six_hump_camel
description: The six-hump camel-back function.
variables:
  x: {start: 1.7, lower: -3, upper: 3}
  y: {start: 0.6, lower: -2, upper: 2}
minimize: (4 - 2.1*x^2 + x^4/3)*x^2 + x*y + (4*y^2 - 4)*y^2
