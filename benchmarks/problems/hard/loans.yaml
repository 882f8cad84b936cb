description: Fifty loans that default by themselves
T: 1
state:
  alive: {size: 50, start: 1}
events: [{rate: alive * 0.01, set: {alive: 0}}]
position: -1.2e6 * sum(1 - alive)
risk: expectation()
reference: {y0: 597010, source: closed form}
