"""The 3GPP tapped delay line (TDL) channel on an OFDM grid. Start reading at ``channel``."""
