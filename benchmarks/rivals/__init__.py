"""Short versions of the methods that the paper compares itself with.

Each is a function of dense rows, the cluster count k, the sample size p and a seed, and returns a
label for every row.
"""

from benchmarks.rivals.akk import akk
from benchmarks.rivals.kasp import kasp
from benchmarks.rivals.lsc import lsc
from benchmarks.rivals.nystrom import nystrom, nystrom_orthogonal
from benchmarks.rivals.sec import sec
from benchmarks.rivals.steps import kmeans

__all__ = ["akk", "kasp", "kmeans", "lsc", "nystrom", "nystrom_orthogonal", "sec"]
