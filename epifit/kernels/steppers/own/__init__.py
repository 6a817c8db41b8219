"""Users' own functions: translated to lanes where they can be, and otherwise compiled by numba as they are."""
