name: bakery
description: What to bake on each day, when prices fall as more is sold (made-up figures).

sets:
  days: [Friday, Saturday, Sunday]

tables:
  goods:
    bread: {price: 4.0, fall: 0.004, flour: 0.5, minutes: 1.5}
    cake: {price: 9.0, fall: 0.030, flour: 0.3, minutes: 6}
    rye loaf: {price: 5.5, fall: 0.012, flour: 0.6, minutes: 2}

parameters:
  oven_hours: {Friday: 10, Saturday: 14, Sunday: 6}       # try --set "oven_hours[Sunday]=9"
  flour_in_store: 420                                     # kg

variables:
  bake[g in goods, d in days]: {lower: 0}

maximize: sum((g.price - g.fall*bake[g, d])*bake[g, d] for g in goods, d in days)

constraints:
  oven[d in days]: sum(g.minutes*bake[g, d] for g in goods) <= 60*oven_hours[d]
  flour: sum(g.flour*bake[g, d] for g in goods, d in days) <= flour_in_store
  order: bake["rye loaf", Sunday] >= 80

expect: {status: optimal, objective: 3458.277047}
