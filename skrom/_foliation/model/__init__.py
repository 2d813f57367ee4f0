"""The parts of a reduced model: the encoder U, the dynamics S and the decoder W."""
