"""Reading a stored result row, the same way in every view and whichever release wrote it."""
