name: LP
description: A stand-in linear program of the right shape; the book's own statement was not available
variables:
  x1: {start: 0, lower: 0}
  x2: {start: 0, lower: 0}
  x3: {start: 0, lower: 0}
  x4: {start: 0, lower: 0}
minimize: -0.5*x1 - x2 - 0.5*x3 - x4
constraints:
  - x1 + x2 + x3 - 2*x4 == 6
  - x1 + x2 + x3 + x4 <= 10
  - 0.2*x1 + 0.5*x2 + x3 + 2*x4 <= 10
  - 2*x1 + x2 + x3 + 0.5*x4 <= 10
expect: {status: optimal, objective: -10}
