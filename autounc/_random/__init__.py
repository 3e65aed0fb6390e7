"""Random numbers, which know nothing of inputs.

`streams` gives uniform variates as a function of the seed, the source and the trial. `variates`
turns those into normal, t, gamma and Poisson ones.
"""
