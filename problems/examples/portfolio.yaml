name: portfolio
description: The best expected return from four assets within a limit on risk (made-up figures).

parameters:
  risk_limit: 0.1                       # standard deviation of a year's return
  largest_share: 0.4
  mean: [0.03, 0.06, 0.09, 0.12]        # lists count from 1
  volatility: [0.04, 0.11, 0.17, 0.26]
  correlation:                          # nested lists are tables
    - [1.0, 0.2, 0.1, 0.0]
    - [0.2, 1.0, 0.5, 0.3]
    - [0.1, 0.5, 1.0, 0.6]
    - [0.0, 0.3, 0.6, 1.0]
  N: len(mean)
  covariance[i in 1..N, j in 1..N]: correlation[i,j]*volatility[i]*volatility[j]

variables:
  share[i in 1..N]: {start: 1/N, lower: 0, upper: largest_share}

maximize: sum(mean[i]*share[i] for i in 1..N)

constraints:
  budget: sum(share[i] for i in 1..N) == 1
  risk: sqrt(sum(covariance[i,j]*share[i]*share[j] for i in 1..N, j in 1..N)) <= risk_limit

expect: {status: optimal, objective: 0.06989153761}
