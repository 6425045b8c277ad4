name: hs71
description: Problem 71 of Hock and Schittkowski.
variables:
  x1: {start: 1, lower: 1, upper: 5}
  x2: {start: 5, lower: 1, upper: 5}
  x3: {start: 5, lower: 1, upper: 5}
  x4: {start: 1, lower: 1, upper: 5}
minimize: x1*x4*(x1 + x2 + x3) + x3
constraints:
  product: x1*x2*x3*x4 >= 25
  sphere: x1^2 + x2^2 + x3^2 + x4^2 == 40
expect: {status: optimal, objective: 17.0140173}
