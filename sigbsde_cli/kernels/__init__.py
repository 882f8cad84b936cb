"""How kernels are compiled and loaded, and those that several layers share."""
