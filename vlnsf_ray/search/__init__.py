"""From a study to its best design: samples, thresholds, frames and confirmation."""
