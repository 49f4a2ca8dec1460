import subprocess
import sys

# In a process of its own, since the tests hold BLAS to one thread.
OVERLAPPING = """
from concurrent.futures import ThreadPoolExecutor
import scipy.linalg
from threadpoolctl import threadpool_info, threadpool_limits
from mvmodels.base.threads import one_blas_thread

def show():
    print(*{each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"})

with ThreadPoolExecutor(1) as pool:
    setter = ThreadPoolExecutor(1)
    setter.submit(threadpool_limits, 2).result()
    setter.shutdown()
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    pool.submit(second.__enter__).result()
    first.__exit__(None, None, None)
    show()
    pool.submit(second.__exit__, None, None, None).result()
    show()
    third = one_blas_thread()
    pool.submit(third.__enter__).result()
    show()
"""


def test_any_thread_can_limit_blas_and_the_last_restores_it():
    printed = subprocess.check_output([sys.executable, "-c", OVERLAPPING], text=True)
    assert printed.split() == ["1", "2", "1"]
