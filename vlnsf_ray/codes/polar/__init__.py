"""The polar code of 3GPP TS 38.212, with CRC-aided list decoding."""
