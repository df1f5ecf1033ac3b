"""All that depends on the graph alone. In: a graph and an order. Out: a `LoopTable` of loops, clusters and regions."""
