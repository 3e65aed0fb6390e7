"""The stored keys, spelt out; docs/file-format.md describes them. `kinds` lists what is saved."""
