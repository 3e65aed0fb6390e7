"""Random draws of the inputs: `sampling` makes them, in the order that `schedule` fixes."""
