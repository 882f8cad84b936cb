description: A European put or call that a touch of its barrier, at any time, knocks in or out
columns:
  buy_sell: [Buy, Sell]
  put_call: [Put, Call]
  quantity: Units of the underlying
  strike: The strike
  expiry: A date or a time
  spot: The underlying's price, as a formula
  barrier: Its level
  up_down: [Up, Down]
  in_out: [In, Out]
defaults: {spot: 's[underlying]'}
let:
  held: where(buy_sell == "Buy", 1, -1) * quantity
  direction: where(put_call == "Call", 1, -1)
  touched: where(up_down == "Up", running_max(spot) >= barrier, running_min(spot) <= barrier)
events:
  - at: expiry
    pay: held * where(in_out == "In", touched, 1 - touched) * max(direction * (spot - strike), 0)
