import os

# Test workers already fill the cores, and triangles are too small for threads to help.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"


def pytest_addoption(parser):
    parser.addoption("--every-combination", action="store_true", help="not just every pair")
