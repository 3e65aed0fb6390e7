"""A page as blocks, and a module for each format. They know how things look, and no budget.

Read `blocks`, and then `printable`, through which anything made of blocks reaches the formats.
"""
