description: An invented blotter of options, with its market data in files of their own
today: 2027-01-04
T: 2027-12-17
table: blotter.csv
tables: {market: market.csv}
curves: {r: {file: curve.csv, holds: continuous_rates}}
let:
  side: where(buy_sell == "Buy", 1, -1)
  gain: where(put_call == "Call", s[ticker] - strike, strike - s[ticker])
state:
  s: {names: market.ticker, start: market.spot, drift: r * s, diffusion: market.vol * s}
correlation: correlations.csv
events: [{at: expiry, pay: 'side * quantity * max(gain, 0)'}]
position: 0
risk: discounted(r)
