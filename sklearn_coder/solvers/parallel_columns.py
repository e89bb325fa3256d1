"""When the candidates for a working set hold parallel columns, and how closely those must agree.

All digits are binary. It takes `count.bit_length()` of them to tell the candidates apart.
"""

from __future__ import annotations

from sklearn_coder.kernels.candidates import Candidates
from sklearn_coder.problem.base import Certificate
from sklearn_coder.problem.design import DataDesign

# Finding parallel columns costs a pass over X, so it waits until this share of candidates tie.
MANY_PARALLEL = 0.1
# Exact copies agree to this many digits, in spite of rounding.
EQUAL_DIGITS = 32
# With fewer digits than this, all pulls near their bound would look alike.
FEWEST_DIGITS = 10
# The spread pulls of early rounds show near copies with this many fewer digits, and the crowded
# ones of later rounds need this many more.
COARSER, FINER = 1, 3
# Their ties must stand out by this many roots of the number of candidates.
CHANCE = 1.5
# So many spare digits take about one other column in a hundred for a near copy, and hardly any for
# an exact one.
SPARE_IF_NEAR, SPARE_IF_EQUAL = 3, 10
# In a gap under this share of the objective, the last digits of nearly parallel columns count.
FINE_GAP = 1e-9


def keep_strongest(found: Candidates, design: DataDesign, certificate: Certificate) -> None:
    """Of parallel columns leave only the strongest in `found`, if there are many."""
    if certificate.bound >= (1 - FINE_GAP) * certificate.objective:
        return
    many, digits = MANY_PARALLEL * found.count, max(found.count.bit_length(), FEWEST_DIGITS)
    exact, fine, coarse = found.ties(EQUAL_DIGITS, digits + FINER, digits - COARSER)
    if exact > many:
        # On discrete data many others have equal pulls too, so the fingerprint must tell alone.
        found.drop_parallel(design.fingerprints, digits + SPARE_IF_EQUAL)
    elif design.matrix.is_dense and max(fine, coarse) > many + CHANCE * found.count**0.5:
        # The pull and the fingerprint each give half the digits.
        found.drop_parallel(design.fingerprints, digits // 2 + SPARE_IF_NEAR)
