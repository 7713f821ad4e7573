"""The channel models, one to a module, each with its parameters, sampler and feedback link."""
