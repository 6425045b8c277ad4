# Examples 3.7.3 and 3.8.5 of the chapter on gradient and Newton methods. Their steps come from
#   --preset paper --method gradient -o ca=100
#   --preset paper --method newton
name: stiffest_bar
description: Share a volume between the two sections of a bar, for the least compliance
variables:    # cross-sections; the solution is (2/3, 1/3), and none of the chapter's steps nears a bound
  a1: {start: 0.5, lower: 0.01}
  a2: {start: 0.5, lower: 0.01}
minimize: 4/a1 + 1/a2
constraints:
  volume: a1 + a2 <= 1
expect: {status: optimal, objective: 9}
