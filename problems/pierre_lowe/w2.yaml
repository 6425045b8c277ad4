name: W2
description: Wong's second problem (Hock-Schittkowski 113)
variables:
  x1: {start: 2}
  x2: {start: 3}
  x3: {start: 5}
  x4: {start: 5}
  x5: {start: 1}
  x6: {start: 2}
  x7: {start: 7}
  x8: {start: 3}
  x9: {start: 6}
  x10: {start: 10}
minimize: >
  x1^2 + x2^2 + x1*x2 - 14*x1 - 16*x2 + (x3 - 10)^2 + 4*(x4 - 5)^2 + (x5 - 3)^2
  + 2*(x6 - 1)^2 + 5*x7^2 + 7*(x8 - 11)^2 + 2*(x9 - 10)^2 + (x10 - 7)^2 + 45
constraints:
  - 3*(x1 - 2)^2 + 4*(x2 - 3)^2 + 2*x3^2 - 7*x4 <= 120
  - 5*x1^2 + 8*x2 + (x3 - 6)^2 - 2*x4 <= 40
  - 0.5*(x1 - 8)^2 + 2*(x2 - 4)^2 + 3*x5^2 - x6 <= 30
  - x1^2 + 2*(x2 - 2)^2 - 2*x1*x2 + 14*x5 - 6*x6 <= 0
  - 4*x1 + 5*x2 - 3*x7 + 9*x8 <= 105
  - 10*x1 - 8*x2 - 17*x7 + 2*x8 <= 0
  - -3*x1 + 6*x2 + 12*(x9 - 8)^2 - 7*x10 <= 0
  - -8*x1 + 2*x2 + 5*x9 - 2*x10 <= 12
expect: {status: optimal, objective: 24.3062090682}
