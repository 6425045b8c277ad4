# Four local minima, of values 3, 30, 84 and 840. The lowest is at (0, -1), far from this start.
name: goldstein_price
description: The function of Goldstein and Price.
variables:
  x: {start: 1.75, lower: -2, upper: 2}
  y: {start: 0.17, lower: -2, upper: 2}
define:
  first: 1 + (x + y + 1)^2*(19 - 14*x + 3*x^2 - 14*y + 6*x*y + 3*y^2)
  second: 30 + (2*x - 3*y)^2*(18 - 32*x + 12*x^2 + 48*y - 36*x*y + 27*y^2)
minimize: first*second
