"""Tells the results of one version of the decoder from those of another."""

# Raise it with any change that alters a prediction or a gap, so that a resumed study warns of the mixture.
# Revision 1 left no mark on its results.
DECODER_REVISION = 20
