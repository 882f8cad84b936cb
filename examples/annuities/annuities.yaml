description: Guarantees on 200 variable annuities, and the capital for one year
currency: EUR thousand
T: 10
table: policies.csv
tables: {mortality: mortality.csv}  # Makeham's law, with the parameters of the Standard Ultimate Life Table
params: {vol: [0.18, 0.12, 0.05], fee: 0.012}
state:
  r: {start: 0.02, drift: 0.15 * (0.03 - r), diffusion: 0.007}
  f: {names: [equity, property, bonds], start: 1, drift: r * f, diffusion: vol * f}
  in_force: {size: 200, start: 1}
correlation: [[1, 0.1, 0.1, -0.4], [0.1, 1, 0.5, 0.1], [0.1, 0.5, 1, 0.1], [-0.4, 0.1, 0.1, 1]]
let:
  account: premium * exp(-fee * t) * f[0]^equity * f[1]^property * f[2]^bonds
  shortfall: max(guarantee - account, 0)
  dying: lookup(age + t - 1, mortality.age, mortality.q)
  lapsing: 0.02 + 0.08 / (1 + (guarantee / account)^6)  # more lapse where the guarantee is worth little
events:
  - at: {from: 1, to: 10, every: 1}
    pay: -in_force * (t <= term) * shortfall * where(t == term, 1, dying)
    set: {in_force: in_force * (1 - dying) * (1 - lapsing)}
position: 0
risk: discounted(r)
capital: {horizon: 1, levels: [99.5%]}
