"""The code of 5G's data channels: CRC, LDPC and rate matching of 3GPP TS 38.212."""
