"""One module a channel: its parameters, its sampler and its feedback link."""
