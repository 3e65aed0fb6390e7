"""From a jaxpr to checked expressions. Start at `derivation`, which runs `interpreter`."""
