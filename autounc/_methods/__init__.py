"""The methods: a model and its inputs go in, and a result comes out."""
