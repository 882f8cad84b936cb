description: A note that pays coupons above a barrier, and is repaid early once the underlying is above a trigger
columns:
  buy_sell: [Buy, Sell]
  notional: It is repaid in full, unless the underlying ends below the barrier
  effective: When its first period begins
  maturity: When its last period ends
  frequency: Of the coupons and the calls, such as 3M
  coupon: A year, as a share of the notional
  barrier: A price, below which no coupon is paid
  trigger: A price, from which it is called
  initial: The price by which a loss is measured
  spot: The underlying's price, as a formula
defaults: {spot: 's[underlying]'}
state:
  live: {start: 1}
let:
  held: where(buy_sell == "Buy", 1, -1) * notional * live
events:
  - periods: {from: effective, to: maturity, every: frequency}
    pay: >-
      held * (coupon * accrual * (spot >= barrier)
      + where(last_period, where(spot < barrier, spot / initial, 1), spot >= trigger))
    set: {live: live * (spot < trigger)}
