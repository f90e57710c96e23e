"""The side of the benchmark that runs inside a Python peer. It mirrors harness/job.ts."""

import json
import resource
import sys
import time

import numpy

COMPARED_STEPS = 3
COMPARED_OUTPUTS = 997


def read_arrays(path):
    with open(path, "rb") as file:
        header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        data = memoryview(file.read())
    types = {"I32": "<i4", "F32": "<f4"}
    return {
        name: numpy.frombuffer(data[slice(*entry["data_offsets"])], types[entry["dtype"]]).reshape(entry["shape"])
        for name, entry in header.items()
    }


def time_calls(call, budget_ms, at_least=2):
    times = []
    deadline = time.perf_counter() + budget_ms / 1000
    while len(times) < at_least or time.perf_counter() < deadline:
        start = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - start))
    return times


def answer_of(call, workload):
    if "learningRate" in workload:
        return [float(call()) for _ in range(COMPARED_STEPS)]
    output = numpy.asarray(call()).flatten()
    count = min(len(output), COMPARED_OUTPUTS)
    return [float(output[index * len(output) // count]) for index in range(count)]


def measure(job, prepare):
    workload = job["workload"]
    call = prepare(job, workload)
    start = time.perf_counter()
    answer = answer_of(call, workload)
    first_ms = 1000 * (time.perf_counter() - start)
    time_calls(call, job["budgetMs"] / 4, at_least=1)
    times = sorted(time_calls(call, job["budgetMs"]))
    median_ms = times[(len(times) - 1) // 2]
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    if workload.get("dropout"):
        # No two libraries draw the same masks.
        exact = {**workload, "dropout": 0}
        answer = answer_of(prepare(job, exact), exact)
    first_calls = COMPARED_STEPS if "learningRate" in workload else 1
    compile_ms = max(0, first_ms - first_calls * median_ms)
    return {"medianMs": median_ms, "compileMs": compile_ms, "peakBytes": peak_bytes, "answer": answer}


def report(ways_for):
    """Times each way that the peer has to prepare the workload, and reports the fastest."""
    job = json.loads(sys.argv[-1])
    measurements = [measure(job, prepare) for prepare in ways_for(job["workload"])]
    with open(job["resultFile"], "w") as result:
        json.dump(min(measurements, key=lambda each: each["medianMs"]), result)
