name: reaction
description: Three rate constants of A <-> B -> C, fitted to simulated concentrations.

tables:
  samples: {file: reaction.csv}

time: {t: [0, 50]}                # minutes

variables:
  forward: {start: 1, lower: 0}
  backward: {start: 1, lower: 0}
  decay: {start: 1, lower: 0}
  a(t):                           # mol/l
  b(t):

define:
  rate: forward*a^2 - backward*b  # it reads a and b, so it varies with time too

# Add --statistics for the standard errors, and --plot for the curves through the data.
minimize: sum((a(s.minute) - s.a)^2 + (b(s.minute) - s.b)^2 for s in samples)

constraints:
  - der(a) == -rate
  - der(b) == rate - decay*b
  - a(0) == 2
  - b(0) == 0

expect: {status: optimal, objective: 0.007251854691}
