# Examples 3.7.4 and 3.7.5 of the chapter on gradient and Newton methods. Their steps come from
#   --preset paper --method gradient -o ca=10
# and, corrected back to the constraint, from the same with
#   -o correction=frozen -o constraint_tolerance=1e-4
name: lightest_bar
description: Find the two sections of the bar of least volume whose compliance is at most 9
variables:    # cross-sections; the solution is (2/3, 1/3). A negative one would meet the limit too.
  a1: {start: 16/31, lower: 0.01}
  a2: {start: 0.8, lower: 0.01}
minimize: a1 + a2
constraints:
  compliance: 4/a1 + 1/a2 <= 9
expect: {status: optimal, objective: 1}
