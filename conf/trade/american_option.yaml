description: A put or call that its holder may exercise at any time until it expires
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
  loss: -held * (t <= expiry) * max(direction * (spot - strike), 0)
obstacle: where(held < 0, loss, -1e12)
ceiling: where(held < 0, 1e12, loss)
