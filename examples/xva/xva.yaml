description: Swaps, swaptions and FX forwards in two currencies, and what defaults may cost
currency: EUR
today: 2027-01-04
T: 2035-01-31
curves:
  eur: {file: curves.csv, column: EUR, holds: annual_rates}
  usd: {file: curves.csv, column: USD, holds: annual_rates}
state:
  r: {model: hull_white, curve: eur, reversion: 0.04, volatility: 0.008}
  r_usd: {model: hull_white, curve: usd, reversion: 0.05, volatility: 0.01}
  fx: {model: exchange_rate, start: 0.9, domestic: r, foreign: r_usd, volatility: 0.09}
correlation: [[1, 0.5, -0.1], [0.5, 1, 0.2], [-0.1, 0.2, 1]]
trades:
  eur_swaps: {use: swap, table: {file: blotter.csv, where: {product: Swap, currency: EUR}}}
  usd_swaps:
    use: swap
    table: {file: blotter.csv, where: {product: Swap, currency: USD}}
    let: {short_rate: r_usd, exchange_rate: fx}
  swaptions: {use: swaption, table: {file: blotter.csv, where: {product: Swaption}}}
  forwards: {use: fx_forward, table: {file: blotter.csv, where: {product: FX forward}}}
risk: discounted(r)
credit: {counterparty: counterparty, hazard: hazard, threshold: threshold, lag: 10 weekdays}
