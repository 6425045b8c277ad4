name: P
description: Powell's problem (Hock-Schittkowski 78)
variables:
  x1: {start: -2}
  x2: {start: 1.5}
  x3: {start: 2}
  x4: {start: -1}
  x5: {start: -1}
minimize: x1*x2*x3*x4*x5
constraints:
  - x1^2 + x2^2 + x3^2 + x4^2 + x5^2 == 10
  - x2*x3 - 5*x4*x5 == 0
  - x1^3 + x2^3 == -1
expect: {status: optimal, objective: -2.919700409}
