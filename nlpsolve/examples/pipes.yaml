name: pipes
description: The cheapest pipes that keep up the pressure in a looped water network (made-up figures).

tables:
  junctions: {file: junctions.csv, key: name}
  pipes: {file: pipes.csv, key: [from, to]}

parameters:
  source: Tower                 # a parameter may name a row
  least_pressure: 20            # m of water above the ground
  roughness: 130                # Hazen and Williams' C

variables:
  head[j in junctions]: {start: 80, lower: j.elevation + least_pressure}      # m
  flow[p in pipes]: 0.01                                  # m^3/s, negative if it runs backwards
  diameter[p in pipes]: {start: 0.2, lower: 0.08, upper: 0.6}                 # m

define:
  loss[p in pipes]: 10.67*p.length*flow[p]*abs(flow[p])^0.852/(roughness^1.852*diameter[p]^4.87)

minimize: sum(1.1*p.length*diameter[p]^1.5 for p in pipes)      # thousands

constraints:
  level: head[source] == 80
  friction[p in pipes]: head[p.from] - head[p.to] == loss[p]
  balance[j in junctions if j != source]: >
    sum(flow[p] for p in pipes if p.to == j) - sum(flow[p] for p in pipes if p.from == j)
    == j.demand/1000

expect: {status: optimal, objective: 384.5456697}
