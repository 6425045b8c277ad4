name: column
description: The lightest steel tube that carries an axial load without yielding or buckling.

parameters:               # change one for a run with --set load=80000
  load: 50000             # N
  length: 2500            # mm
  strength: 160           # allowed stress, N/mm^2
  modulus: 210000         # N/mm^2
  density: 7.85e-6        # kg/mm^3
  safety: 3               # against buckling

variables:
  diameter: {start: 80, lower: 10, upper: 200}    # mean diameter, mm
  wall: {start: 4, lower: 0.5, upper: 10}         # mm

define:                   # named formulas, for use below
  area: pi*diameter*wall
  inertia: area*(diameter^2 + wall^2)/8
  euler_load: pi^2*modulus*inertia/length^2

minimize: density*area*length                     # kg

constraints:              # each gets a shadow price: kg for one more unit of its right-hand side
  stress: load/area <= strength
  buckling: euler_load/load >= safety
  slenderness: diameter/wall <= 30                # a thinner wall would crumple

expect: {status: optimal, objective: 12.07407711}
