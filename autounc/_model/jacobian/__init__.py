"""The Jacobian of a traced model. Start at `routes`, which chooses how it is found.

`dense` declares what may be asked of any Jacobian; `derivatives` computes a dense one. `blockwise`
and `sparse` give the same answers for large ones, from products of the Jacobian with vectors.
`sparsity` finds the sparse matrix and its low-rank part.
"""
