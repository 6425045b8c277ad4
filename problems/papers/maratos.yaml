name: maratos
description: On the circle a full SQP step raises the merit function, although it nears the solution
parameters:
  t: 0.5    # the start's angle; the solution is (1, 0), with the multiplier 9.5
variables:
  x1: cos(t)
  x2: sin(t)
minimize: -x1 + 10*(x1^2 + x2^2 - 1)
constraints:
  circle: x1^2 + x2^2 == 1
expect: {status: optimal, objective: -1}
