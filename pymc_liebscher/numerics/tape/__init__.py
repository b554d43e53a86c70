"""Large formulas as lists of scalar instructions, which one small Numba kernel replays.

PyTensor compiles a loop for each node of a graph, and a product of copulas in many dimensions has
hundreds. A tape is data, so its size costs no compilation.
"""
