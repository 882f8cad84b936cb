description: Foreign currency, bought or sold at an agreed rate
columns:
  buy_sell: [Buy, Sell]
  notional: In the foreign currency
  strike: The agreed price of a unit of it
  maturity: A date or a time
  exchange_rate: What a unit of it is worth
defaults: {exchange_rate: fx}
events:
  - {at: maturity, pay: 'where(buy_sell == "Buy", 1, -1) * notional * (exchange_rate - strike)'}
