"""Where paths come from: the time grid, the forward schemes and the tape."""
