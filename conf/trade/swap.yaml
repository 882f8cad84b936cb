description: A fixed rate against a floating one that is fixed at the start of each period
columns:
  fixed_leg: [Pay, Receive]
  notional: In the swap's own currency
  effective: When the first periods begin
  maturity: When the last periods end
  fixed_rate: Such as 0.03, or 3 under a header that ends in (%)
  fixed_frequency: Such as 6M or Annual
  fixed_basis: The fixed leg's day count
  float_frequency: Such as 3M
  float_basis: The floating leg's day count
  spread: Added to the floating rate
  last_fixing: The floating rate of a period that has begun; else it may be blank
  calendar: Its dates roll by modified following
  short_rate: The state or the curve that gives the floating rate
  exchange_rate: What a unit of its currency is worth
defaults: {fixed_basis: 30/360, float_basis: ACT/360, spread: 0, calendar: TARGET, short_rate: r, exchange_rate: 1, last_fixing: blank}
let:
  received: where(fixed_leg == "Receive", 1, -1) * notional * exchange_rate
events:
  - periods: {from: effective, to: maturity, every: fixed_frequency, day_count: fixed_basis, calendar: calendar}
    pay: received * fixed_rate * accrual
  - periods: {from: effective, to: maturity, every: float_frequency, day_count: float_basis, calendar: calendar}
    pay: >-
      -received * (spread * accrual
      + where(period_start < 0, last_fixing * accrual, at(1 / bond(short_rate, period_end) - 1, period_start)))
