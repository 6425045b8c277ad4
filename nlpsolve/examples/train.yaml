name: train
description: Drive a train between two stops on time with the least effort, against air drag.

parameters:
  N: 40                   # time steps; try --set N=4000
  duration: 100           # s
  distance: 1500          # m
  speed_limit: 20         # m/s
  drag: 0.0004            # deceleration for each (m/s)^2
  h: duration/N           # a formula of other parameters

variables:                # a family of each, and a start may use the index
  position[k in 0..N]: {start: distance*k/N}
  speed[k in 0..N]: {start: distance/duration, upper: speed_limit}
  thrust[k in 1..N]: {start: 0, lower: -1.2, upper: 1.2}      # m/s^2 during step k

define:
  mean_speed[k in 1..N]: (speed[k-1] + speed[k])/2

minimize: h*sum(thrust[k]^2 for k in 1..N)

constraints:              # the equations of motion, by the midpoint rule
  move[k in 1..N]: position[k] == position[k-1] + h*mean_speed[k]
  accelerate[k in 1..N]: speed[k] == speed[k-1] + h*(thrust[k] - drag*mean_speed[k]^2)
  depart: position[0] == 0
  arrive: position[N] == distance
  from_rest: speed[0] == 0
  to_rest: speed[N] == 0

expect: {status: optimal, objective: 29.893288}
