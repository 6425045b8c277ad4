name: relay
description: The site of a radio mast that is nearest to its farthest village, with norm, max and abs.

tables:
  villages:                     # km
    Ash: {east: 0, north: 0}
    Birch: {east: 8, north: 1}
    Cedar: {east: 5, north: 7}
    Elm: {east: 2, north: 3}

variables: {x: 1, y: 1}

minimize: max(norm(x - v.east, y - v.north) for v in villages)

constraints:
  cable: abs(x - 1) + abs(y - 1) <= 4     # it follows the streets from the exchange at (1, 1)

expect: {status: optimal, objective: sqrt(22.5)}
