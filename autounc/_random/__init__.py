"""Random numbers, which know nothing of inputs.

`streams` gives uniform variates as a function of the seed, the source and the trial, and `keys`
takes them from `jax.random` instead. `variates` turns those into normal, t, gamma and Poisson ones.
"""
