"""Failure rates by counting, kept in sinter's CSV."""

from bpdecode.studies._sampling._collect import collect
from bpdecode.studies._sampling._stats_csv import combined, read_stats, resuming
