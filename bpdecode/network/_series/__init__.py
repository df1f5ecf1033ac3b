"""The corrections. In: a vacuum and a table. Out: the values of its loops, their sum, and how far to trust it."""
