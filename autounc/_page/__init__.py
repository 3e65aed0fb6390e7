"""A page as blocks, and a module for each format. They know how things look, and no budget.

Start at `blocks`. The formats are `text`, `markdown`, `html`, `latex`, `latex_package`, `pdf` and
`csv`, each with a `render` that reads `options`. They share `units`, `alignment`, `powers` and
`typography`. For print, `widths` measures a table and `latex_table` narrows it.
"""
