"""The stored keys, spelt out; docs/files.md describes them. `kinds` lists what can be saved."""
