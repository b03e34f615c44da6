import os

# The tests run in several processes, whose BLAS threads would fight for the same cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
