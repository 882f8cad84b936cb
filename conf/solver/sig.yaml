name: sig
module: sig.solver
description: SIG-BSDE at its most accurate; chooses its own features (the default)
M: null        # paths; by default to suit the problem
N: null        # time steps, at least; likewise
D: 3           # depth of the signature, and degree of the polynomials in secondary regression variables
ridge: 0.3     # penalty on scaled columns
knots: null    # knots of the cubic splines; by default to suit the problem; 0 gives signature words alone
units: 0       # hidden units of a small network that learns the variable for the splines; refinement adds them where needed
indices: null  # a list of formulas to regress on, the one for the splines first; by default found from the problem
words: null    # use the words that remember the path; by default on scenarios, and beside your own regression variables
joint: true    # one regression for Y and Z; false fits them in turn
fresh: null    # correct Y0 on up to this many times M out-of-sample paths; by default as many as a few seconds allow
aim: null      # the standard error, relative to Y0, at which no more out-of-sample paths are drawn; by default 2e-4 to 5e-4
refine: null   # raise the sizes until the aims are met, within `budget`; by default if you set none of M, N, knots, fresh
