"""The model language. A model is plain data: nothing here compiles, reads files or starts processes."""
