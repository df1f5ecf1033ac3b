"""What a study runs: experiments, decoders by name, and a task for each pair of them."""

from bpdecode.studies._tasks._circuit_files import circuit_experiments
from bpdecode.studies._tasks._decoders import Judge
from bpdecode.studies._tasks._experiment import Experiment, as_experiment, describe, has_leakage, is_number, sweep
from bpdecode.studies._tasks._names import is_ours, is_sinter_decoder, resolve, without_min_gap
from bpdecode.studies._tasks._shots import Shots
from bpdecode.studies._tasks._task import Batch, Task, blamed, checked_tasks
