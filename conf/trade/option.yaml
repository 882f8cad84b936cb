description: A European put or call
columns:
  buy_sell: [Buy, Sell]
  put_call: [Put, Call]
  quantity: Units of the underlying
  strike: The strike
  expiry: A date or a time
  spot: The underlying's price, as a formula
defaults: {spot: 's[underlying]'}
let:
  held: where(buy_sell == "Buy", 1, -1) * quantity
  direction: where(put_call == "Call", 1, -1)
events:
  - {at: expiry, pay: 'held * max(direction * (spot - strike), 0)'}
