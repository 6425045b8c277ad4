# Crudes A and B share one tank, so the sulfur content of what leaves it is a variable, and
# multiplies the flows. Crude C goes straight to the two products.
# The highest profit is 400, from B and C in equal parts into product Y. From this start a single
# solve ends at 100, selling only product X.
name: haverly_pooling
description: Haverly's pooling problem, first case.
variables:
  a: {start: 50, lower: 0, upper: 300}          # into the pool: 3% sulfur, cost 6
  b: {start: 0, lower: 0, upper: 300}           # into the pool: 1% sulfur, cost 16
  pool_x: {start: 50, lower: 0, upper: 100}
  pool_y: {start: 0, lower: 0, upper: 200}
  c_x: {start: 40, lower: 0, upper: 100}        # crude C: 2% sulfur, cost 10
  c_y: {start: 0, lower: 0, upper: 200}
  sulfur: {start: 3, lower: 1, upper: 3}        # per cent, in the pool
define:
  x: pool_x + c_x
  y: pool_y + c_y
maximize: 9*x + 15*y - 6*a - 16*b - 10*(c_x + c_y)
constraints:
  pool_volume: a + b == pool_x + pool_y
  pool_sulfur: 3*a + b == sulfur*(pool_x + pool_y)
  quality_x: sulfur*pool_x + 2*c_x <= 2.5*x
  quality_y: sulfur*pool_y + 2*c_y <= 1.5*y
  demand_x: x <= 100
  demand_y: y <= 200
