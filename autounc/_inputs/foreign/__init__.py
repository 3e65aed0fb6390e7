"""Numbers of `uncertainties`, gvar and GTC, in and out, with their correlations.

`_stated/libraries` takes a number apart into the independent or primary variables behind it, and
`exchange` does the rest. No library is imported unless the user has passed one of its objects or
asked for one.
"""
