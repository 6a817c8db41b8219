"""Runs a filter or IF2 in one checkout for each line of input: turn_taker.py CHECKOUT SEED. See turns.py.

Everything comes through that checkout's own `common`, since modules have moved between commits.
"""

import functools
import json
import sys
import time

import numpy as np

sys.path[:0] = [sys.argv[1], f"{sys.argv[1]}/benchmarks"]
import common  # noqa: E402

rng = np.random.default_rng(int(sys.argv[2]))


@functools.cache
def prepared(job, data):
    problem = common.problem(job, **({"data__file": data} if data else {}))
    problem.target.prepare()
    return problem


def run(job, data, particles, passes):
    """The log-likelihood and the CPU seconds."""
    own, began = prepared(job, data), time.process_time()
    if passes:
        start, schedule = own.space.to_vector(own.values), common.Schedule(passes, particles, 0.5 ** (1 / 50))
        loglik = common.iterated_filter(own.spec, own.series, own.values, own.space, start, schedule, rng).logliks[-1]
    else:
        loglik = common.bootstrap_filter(own.spec, own.series, own.values, particles, rng).loglik
    return float(loglik), time.process_time() - began


for line in sys.stdin:
    print(json.dumps(run(*json.loads(line))), flush=True)
