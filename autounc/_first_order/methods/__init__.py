"""The methods that build on `linear`, each with its result."""
