import os
from ...kernels.lanes import zero_of
PAPER_WIDTH, REAL_WIDTH = int(os.environ.get("PW",16)), int(os.environ.get("RW",16))
paper_zero, real_zero = zero_of(PAPER_WIDTH), zero_of(REAL_WIDTH)
