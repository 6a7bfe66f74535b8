"""Data that a worker process can import, and that ends it."""

import multiprocessing
import os


def source(x):
    if multiprocessing.parent_process():
        os._exit(9)
    return 1 + x
