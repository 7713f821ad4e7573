"""A given design's times and ε with error bars, from a source of forward terms."""
