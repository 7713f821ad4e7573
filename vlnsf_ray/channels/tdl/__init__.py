"""A tapped delay line on an OFDM grid, as 3GPP states its links. ``channel`` is where to start."""
