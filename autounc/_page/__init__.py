"""A page as blocks, and a module for each format. They know how things look, and no budget.

Start at `blocks`. The formats are `text`, `markdown`, `html`, `latex`, `latex_package` and `pdf`,
each with a `render`. They share `units` and `alignment`. For print, `widths` estimates a table's
width and `latex_table` makes it fit.
"""
