"""What a study of any kind runs on: one pool of workers, local or Dask, its progress, and the lock on its file."""

from bpdecode.studies._running._locks import locked
from bpdecode.studies._running._opening import checked_workers, open_pool
from bpdecode.studies._running._pool import Pool, heartbeat
from bpdecode.studies._running._progress import Clock, Progress
