"""An error model, and what can be known of it before any shot."""

from bpdecode._dem._bit_matrices import bit_matrix, modulo_two
from bpdecode._dem._columns import Merged, column_hashes, extents, linked_detectors, merge, random_words
from bpdecode._dem._errors import CheckMatrices, ErrorModel
from bpdecode._dem._families import (
    Family,
    column_of,
    deciding_families,
    detector_families,
    is_composite,
    restricted,
    split_by_family,
)
from bpdecode._dem._gf2 import Span, as_integer, as_integers, echelon, independent, set_bits
from bpdecode._dem._heralds import Heralds, find_heralds
from bpdecode._dem._heralds_leaks import Leaks
from bpdecode._dem._heralds_marks import HeraldMarks, checked_heralds, circuit_heralds
from bpdecode._dem._heralds_slips import herald_slip, warn_if_conditional
from bpdecode._dem._inputs import checked_priors, packed_shots, packed_syndrome
from bpdecode._dem._lines import Piece, error_line, error_lines, flat_text, is_graphlike, pieces_of, with_priors
from bpdecode._dem._rounds import Rounds, Shape, links_of, round_length
from bpdecode._dem._sets import matrix_of, numbered, sets_of
from bpdecode._dem._timeline import SizeCheck, TimedErrors, Timeline
from bpdecode._dem._updates import checked_updates, overlaid, updated
