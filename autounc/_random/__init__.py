"""Random numbers: uniform ones from `streams`, which `variates` turns into other distributions."""
