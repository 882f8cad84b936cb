description: The right to enter a swap when it begins, or at the start of a later fixed period
columns:
  buy_sell: [Buy, Sell]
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
  last_exercise: The last date on which it may be entered, if it is Bermudan
  calendar: Its dates roll by modified following
  short_rate: The state or the curve that gives the floating rate
  exchange_rate: What a unit of its currency is worth
defaults: {fixed_basis: 30/360, float_basis: ACT/360, spread: 0, calendar: TARGET, short_rate: r, exchange_rate: 1, last_exercise: effective}
state:
  entered: {start: 0}
let:
  bought: buy_sell == "Buy"
  received: where(bought, 1, -1) * where(fixed_leg == "Receive", 1, -1) * notional * exchange_rate * entered
events:  # `fixed_leg` is the holder's. What is due on a date of exercise is no part of the swap that is entered.
  - periods: {from: effective, to: maturity, every: fixed_frequency, day_count: fixed_basis, calendar: calendar}
    pay: received * fixed_rate * accrual
  - periods: {from: effective, to: maturity, every: float_frequency, day_count: float_basis, calendar: calendar}
    pay: -received * (spread * accrual + at(1 / bond(short_rate, period_end) - 1, period_start))
  - at: &dates {from: effective, to: last_exercise, every: fixed_frequency, calendar: calendar}
    only: bought
    minimise: &options [{name: wait}, {name: exercise, if: entered == 0, set: {entered: 1}}]
  - {at: *dates, only: 1 - bought, maximise: *options}
