"""The search for equal rounds."""
