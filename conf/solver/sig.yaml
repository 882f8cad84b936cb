name: sig
module: sig.solver
description: SIG-BSDE at its most accurate; chooses its own features (the default)
M: null        # paths; by default to suit the problem
N: null        # time steps; likewise
D: 3           # depth of the signature, and degree of the polynomials in secondary indices
ridge: 0.3     # penalty on scaled columns
knots: 36      # knots of the cubic splines; 0 gives signature words alone
indices: null  # a list of formulas to regress on, the spline index first; by default found from the problem
words: null    # use the words that remember the path; by default where the problem is path-dependent
joint: true    # one regression for Y and Z; false fits them in turn
fresh: null    # correct Y0 on up to this many times M fresh paths; by default 12, 3 or 1 as states grow
aim: null      # the standard error, relative to Y0, at which fresh paths stop; by default 2e-4
