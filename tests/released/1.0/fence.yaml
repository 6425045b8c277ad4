# The largest pen for a given cost of fencing: width 10, length 5, area 50.
name: fence
description: A rectangular pen whose sides differ in price.
parameters:
  N: 2
  budget: 20*N
  scale: [[1, 0], [0, 1]]
  price: {csv: prices.csv, column: price}
  most[i in 1..N]: 100*i
variables:
  side[i in 1..N]:
    start: 1
    lower: 0
    upper: most[i]
  gate: {start: 3, lower: 2}
define:
  cost: 2*sum(scale[i,j]*price[j]*side[j] for i in 1..N, j in 1..N if i == j)
maximize: prod(side[i] for i in 1..N) - (gate - 1)^2 + 1
constraints:
  money: cost <= budget
  room[i in 1..N]: 1 <= side[i] <= 50
options: {method: sqp, tol: 1e-10}
expect: {status: optimal, objective: 50, tolerance: 1e-7}
