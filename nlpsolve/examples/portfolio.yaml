name: portfolio
description: The best expected return from four assets within a limit on risk (made-up figures).

tables:
  assets:                               # a small table can be written in place
    bills: {mean: 3%, volatility: 4%}
    bonds: {mean: 6%, volatility: 11%}
    property: {mean: 9%, volatility: 17%}
    shares: {mean: 12%, volatility: 26%}

parameters:
  risk_limit: 0.1                       # standard deviation of a year's return
  largest_share: 0.4
  correlation: {file: correlation.csv}  # a matrix, matched by its labels
  covariance[a in assets, b in assets]: correlation[a, b]*a.volatility*b.volatility

variables:
  share[a in assets]: {start: 1/len(assets), lower: 0, upper: largest_share}

maximize: sum(a.mean*share[a] for a in assets)

constraints:
  budget: sum(share) == 1
  risk: sqrt(sum(covariance[a, b]*share[a]*share[b] for a in assets, b in assets)) <= risk_limit

expect: {status: optimal, objective: 0.06989153761}
