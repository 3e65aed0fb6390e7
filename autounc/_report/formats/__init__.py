"""One renderer for each format. They decide how things look, and never what is said."""
