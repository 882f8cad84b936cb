name: pde
module: pde.solver
description: Finite differences for one scalar state; the reference where `exact` is absent
M: 1024       # paths on which the solution is shown and scored
N: 100        # steps at which it is stored, at least
points: 2001  # grid points in the state
steps: 500    # time steps of the scheme, at least
