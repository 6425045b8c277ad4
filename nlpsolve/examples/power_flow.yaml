name: power_flow
description: AC optimal power flow on five buses, in polar form and per unit (made-up figures).

tables:
  buses: {file: buses.csv, key: bus}
  generators: {file: generators.csv}
  arcs: {file: arcs.csv}        # each line is two arcs, one from either end

variables:
  va[b in buses]: 0                                         # voltage angle
  vm[b in buses]: {start: 1, lower: b.vmin, upper: b.vmax}  # and magnitude
  pg[g in generators]: {start: 0, lower: g.pmin, upper: g.pmax}
  qg[g in generators]: {start: 0, lower: g.qmin, upper: g.qmax}
  p[a in arcs]: {start: 0, lower: -a.rate, upper: a.rate}   # real power into the arc
  q[a in arcs]: {start: 0, lower: -a.rate, upper: a.rate}   # and reactive

define:
  angle[a in arcs]: va[a.near] - va[a.far]

minimize: sum(g.c2*pg[g]^2 + g.c1*pg[g] + g.c0 for g in generators)

constraints:
  slack[b in buses if b.reference == 1]: va[b] == 0
  real_flow[a in arcs]: >
    p[a] == a.g_self*vm[a.near]^2
    + vm[a.near]*vm[a.far]*(a.g_mutual*cos(angle[a]) + a.b_mutual*sin(angle[a]))
  reactive_flow[a in arcs]: >
    q[a] == -a.b_self*vm[a.near]^2
    + vm[a.near]*vm[a.far]*(a.g_mutual*sin(angle[a]) - a.b_mutual*cos(angle[a]))
  # The first half of the rows run in their lines' own direction.
  spread[a in arcs if a <= len(arcs)/2]: a.angle_min <= angle[a] <= a.angle_max
  thermal[a in arcs]: p[a]^2 + q[a]^2 <= a.rate^2
  real_balance[b in buses]: >
    sum(pg[g] for g in generators if g.site == b) - sum(p[a] for a in arcs if a.near == b)
    - b.gs*vm[b]^2 == b.pd
  reactive_balance[b in buses]: >
    sum(qg[g] for g in generators if g.site == b) - sum(q[a] for a in arcs if a.near == b)
    + b.bs*vm[b]^2 == b.qd

expect: {status: optimal, objective: 6499.96311}
