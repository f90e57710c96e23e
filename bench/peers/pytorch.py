"""PyTorch as a contender. The timing mirrors harness/job.ts."""

import json
import resource
import sys
import time

import numpy
import torch
import torch.nn.functional as F

import pytorch_models as models

COMPARED_STEPS = 3
COMPARED_OUTPUTS = 997


def read_tensors(path):
    with open(path, "rb") as file:
        header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        data = file.read()
    tensors = {}
    for name, entry in header.items():
        stored, wanted = ("<i4", "int64") if entry["dtype"] == "I32" else ("<f4", "float32")
        values = numpy.frombuffer(data[slice(*entry["data_offsets"])], stored).astype(wanted)
        tensors[name] = torch.from_numpy(values).view(entry["shape"]).clone()
    return tensors


def training(workload, tensors, x, y):
    is_gan = workload["kind"] == "dcgan"
    weights = [
        tensor.requires_grad_()
        for name, tensor in tensors.items()
        if not is_gan or (name.startswith(models.GENERATOR) and "running" not in name)
    ]
    adam = torch.optim.Adam(weights, workload["learningRate"], fused=torch.__version__ >= "2")

    def step():
        adam.zero_grad(set_to_none=True)
        with torch.autocast("cpu", torch.bfloat16, enabled="precision" in workload):
            logits = getattr(models, workload["kind"])(workload, tensors, x).float()
        if is_gan:
            loss = F.binary_cross_entropy_with_logits(logits, torch.ones_like(logits))
        else:
            loss = F.cross_entropy(logits.flatten(0, -2), y.flatten())
        loss.backward()
        adam.step()
        return loss.detach()

    return step


def prepare(job, workload):
    tensors = read_tensors(job["tensorFile"])
    if workload["kind"] == "matmul":
        a, b = (tensors[name].T if workload.get("transposed") == name else tensors[name] for name in "ab")
        return lambda: a @ b
    x, y = tensors.pop("x"), tensors.pop("y", None)
    if "learningRate" in workload:
        return training(workload, tensors, x, y)
    torch.set_grad_enabled(False)
    if workload["kind"] == "resnet18":
        import resnet18  # Only here, as torchvision would add to the other workloads' memory.

        model = resnet18.build()
        return lambda: model(x)
    return lambda: models.network(workload, tensors, x)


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
        return [call().item() for _ in range(COMPARED_STEPS)]
    output = call().flatten()
    count = min(len(output), COMPARED_OUTPUTS)
    return [output[index * len(output) // count].item() for index in range(count)]


def measure(job):
    workload = job["workload"]
    call = prepare(job, workload)
    [first_ms] = time_calls(call, 0, at_least=1)
    time_calls(call, job["budgetMs"] / 4)
    times = sorted(time_calls(call, job["budgetMs"]))
    median_ms = times[(len(times) - 1) // 2]
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    exact = {**workload, "dropout": 0}
    return {
        "medianMs": median_ms,
        "compileMs": max(0, first_ms - median_ms),
        "peakBytes": peak_bytes,
        "answer": answer_of(prepare(job, exact), exact),
    }


if __name__ == "__main__":
    torch.set_num_threads(2)
    job = json.loads(sys.argv[1])
    with open(job["resultFile"], "w") as result:
        json.dump(measure(job), result)
