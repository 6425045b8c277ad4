name: rocket
description: Goddard's rocket, which climbs highest by holding back its thrust in the dense air.

# The scaled form of Dolan, Moré and Munson's COPS collection.
time: {t: [0, T]}                 # the final time is a variable

parameters:
  exhaust_speed: 0.5
  dry_mass: 0.6

variables:
  T: {start: 1, lower: 0}
  height(t): {lower: 1}           # from the centre of the earth, in its radii
  speed(t): {lower: 0}
  mass(t): {lower: dry_mass, upper: 1}
  thrust(t): {lower: 0, upper: 3.5}

define:
  drag: 310*speed^2*exp(-500*(height - 1))

maximize: height(T)

constraints:
  climb: der(height) == speed     # these three hold at all times
  accelerate: der(speed) == (thrust - drag)/mass - 1/height^2
  burn: der(mass) == -thrust/exhaust_speed
  on_the_ground: height(0) == 1
  at_rest: speed(0) == 0
  full: mass(0) == 1
  empty: mass(T) == dry_mass

expect: {status: optimal, objective: 1.012837}
