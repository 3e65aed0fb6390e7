"""Saving and loading. Start at `saving`.

`schema` spells out the stored keys in terms of `codecs`, and `consistency` checks what is read.
`migration` brings older files up to date, and `condensing` leaves out Monte Carlo's trials.
"""
