name: FM
description: Fiacco and McCormick's problem (Hock-Schittkowski 4)
variables:
  x1: {start: 1.125, lower: 1}
  x2: {start: 0.125, lower: 0}
minimize: (x1 + 1)^3/3 + x2
expect: {status: optimal, objective: 2.6666666667}
