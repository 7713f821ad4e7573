"""Forward terms from Monte Carlo simulation of whole packets, for lasting fades or a real code."""
