name: cooling
description: Newton's law of cooling fitted by least squares to simulated readings in a CSV file.

parameters:
  minute: {csv: cooling.csv, column: minute}      # the path is relative to this file
  celsius: {csv: cooling.csv, column: celsius}
  N: len(minute)
  room: 21                                        # degrees Celsius

variables:
  initial: {start: 70, upper: 100}                # the temperature at minute 0
  rate: {start: 0.1, lower: 0}                    # per minute

define:
  predicted[i in 1..N]: room + (initial - room)*exp(-rate*minute[i])

minimize: sum((predicted[i] - celsius[i])^2 for i in 1..N)

expect: {status: optimal, objective: 0.7537944007}
