"""Numbers, settings and verdicts as plain text, the same in a terminal, on a page and in a plot."""
