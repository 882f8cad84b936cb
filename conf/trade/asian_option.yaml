description: A put or call on the arithmetic mean of its fixings
columns:
  buy_sell: [Buy, Sell]
  put_call: [Put, Call]
  quantity: Units of the underlying
  strike: The strike
  expiry: A date or a time
  spot: The underlying's price, as a formula
  next_fixing: The first that is still to come
  frequency: Of the fixings until it expires, such as 1M
  fixings_so_far: Their number
  mean_so_far: And their mean
defaults: {spot: 's[underlying]', fixings_so_far: 0, mean_so_far: 0}
state:
  fixed: {start: fixings_so_far * mean_so_far}
  fixings: {start: fixings_so_far}
let:
  held: where(buy_sell == "Buy", 1, -1) * quantity
  direction: where(put_call == "Call", 1, -1)
events:
  - at: {from: next_fixing, to: expiry, every: frequency}
    set: {fixed: fixed + spot, fixings: fixings + 1}
  - {at: expiry, pay: 'held * max(direction * (fixed / max(fixings, 1) - strike), 0)'}
