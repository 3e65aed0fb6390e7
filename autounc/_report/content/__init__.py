"""What budgets and reports say, as blocks that every format can set."""
