name: cooling
description: Newton's law of cooling fitted by least squares to simulated readings in a CSV file.

tables:
  readings: {file: cooling.csv}                   # the path is relative to this file

parameters:
  room: 21                                        # degrees Celsius

variables:
  initial: {start: 70, upper: 100}                # the temperature at minute 0
  rate: {start: 0.1, lower: 0}                    # per minute

define:
  predicted[r in readings]: room + (initial - room)*exp(-rate*r.minute)

# For a fit that outliers cannot pull, sum abs(...) in place of the squares.
minimize: sum((predicted[r] - r.celsius)^2 for r in readings)

expect: {status: optimal, objective: 0.7537944007}
