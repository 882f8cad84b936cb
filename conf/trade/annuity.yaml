description: The guarantee of a variable annuity that we have written, paid at the end of the year of death or at its term
columns:
  policies: How many such policies the row stands for
  age: Today, in years
  term: Whole years from today
  premium: What the account of one policy holds today
  guarantee: The least that is paid
  fund: What 1 in the account today has grown to, as a formula
  fee: A year, taken from the account
  dying: The chance to die in the year that ends at t
  lapsing: The share of the survivors that lapse at its end
defaults:
  policies: 1
  fee: 0
  dying: lookup(age + t - 1, mortality.age, mortality.q)
  lapsing: 0
state:
  in_force: {start: 1}
events:
  - periods: {from: 0, to: term, every: 1}
    pay: -policies * in_force * where(last_period, 1, dying) * max(guarantee - premium * exp(-fee * t) * fund, 0)
    set: {in_force: in_force * (1 - dying) * (1 - lapsing)}
