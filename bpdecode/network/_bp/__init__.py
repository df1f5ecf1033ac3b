"""Belief propagation. In: a network and start messages. Out: a `Vacuum`, and the other fixed points that rival it."""
