"""The search among grants. Start reading at ``search``."""
