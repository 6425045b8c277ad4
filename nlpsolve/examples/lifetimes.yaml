name: lifetimes
description: A lognormal likelihood for bearings, some still running when the test ended (simulated).

tables:
  bearings: {file: lifetimes.csv}       # failed is 0 for a bearing that outlived the test

variables:
  mu: 5
  sigma: {start: 1, lower: 0.001}

define:
  z[b in bearings]: (log(b.hours) - mu)/sigma

maximize: >
  sum(b.failed*log(normpdf(z[b])/(sigma*b.hours)) + (1 - b.failed)*lognormcdf(-z[b])
      for b in bearings)

expect: {status: optimal, objective: -89.7870186}
