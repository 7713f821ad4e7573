"""The columns of a result row: how they are written, and shared helpers for reading them."""
