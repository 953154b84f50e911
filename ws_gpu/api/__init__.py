"""The public functions, one to a file: its docstring, its steps and its result."""
