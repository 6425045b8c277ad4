name: B
description: Beale's problem (Hock-Schittkowski 35)
variables:
  x1: {start: 0.5, lower: 0}
  x2: {start: 0.5, lower: 0}
  x3: {start: 0.5, lower: 0}
minimize: 9 - 8*x1 - 6*x2 - 4*x3 + 2*x1^2 + 2*x2^2 + x3^2 + 2*x1*x2 + 2*x1*x3
constraints:
  - x1 + x2 + 2*x3 <= 3
expect: {status: optimal, objective: 0.1111111111}
