"""The one representation of the inputs. Read `sources` and `joint` first.

`assembly/` builds a `Joint` from descriptions of single inputs, `correlation/` adds correlation to
it, and `propagation/` has the law of propagation on it.
"""
