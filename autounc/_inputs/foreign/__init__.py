"""Numbers of `uncertainties`, gvar and GTC, in and out, with their correlations.

`libraries` takes a number apart into the independent or primary variables behind it. `homes` gives
each of those a cause, once, and `importing` makes a description from that. `exporting` goes the
other way. No library is imported unless the user has passed one of its objects or asked for one.
"""
