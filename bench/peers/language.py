"""Times the Python peers on pretrained models, and prints JSON.

Usage: language.py JOB
"""

import json
import resource
import statistics
import sys
import time

import torch

job = json.loads(sys.argv[1])
torch.set_num_threads(2)
torch.set_flush_denormal(True)


def decoding(step):
    """`step` takes ids and their first position, and gives the best next token."""
    best = 0
    for _ in range(3):
        tokens = [step(job["prompt"], 0)]
        began = time.perf_counter()
        while len(tokens) <= job["count"]:
            tokens.append(step(tokens[-1:], len(job["prompt"]) + len(tokens) - 1))
        best = max(best, job["count"] / (time.perf_counter() - began))
    return dict(rate=best, tokens=tokens)


def llama_cpp():
    import llama_cpp as L
    import numpy

    settings = L.llama_context_default_params()
    settings.n_threads = settings.n_threads_batch = 2
    settings.n_ctx = 256
    model = L.llama_model_load_from_file(job["file"].encode(), L.llama_model_default_params())
    context = L.llama_init_from_model(model, settings)
    words = L.llama_vocab_n_tokens(L.llama_model_get_vocab(model))

    def step(ids, position):
        if position == 0:
            L.llama_memory_clear(L.llama_get_memory(context), True)
        held = (L.llama_token * len(ids))(*ids)
        assert L.llama_decode(context, L.llama_batch_get_one(held, len(ids))) == 0
        return int(numpy.ctypeslib.as_array(L.llama_get_logits_ith(context, -1), (words,)).argmax())

    return decoding(step)


@torch.inference_mode()
def pytorch():
    import transformers

    model = transformers.AutoModelForCausalLM.from_pretrained(job["model"], dtype=torch.bfloat16)
    cache = None

    def step(ids, position):
        nonlocal cache
        result = model(torch.tensor([ids]), past_key_values=cache if position else None, logits_to_keep=1)
        cache = result.past_key_values
        return int(result.logits[0, -1].argmax())

    return decoding(step)


def tuning():
    import peft
    import transformers

    if job["adapts"]:
        base = transformers.AutoModelForCausalLM.from_pretrained(job["model"], dtype=torch.float32)
        model = peft.get_peft_model(base, peft.LoraConfig(r=8, lora_alpha=8, target_modules="all-linear"))
    else:
        model = transformers.AutoModelForSequenceClassification.from_pretrained(job["model"], num_labels=2)
    model.train()
    optimiser = torch.optim.AdamW([p for p in model.parameters() if p.requires_grad], lr=1e-5, fused=True)
    ids, labels = torch.tensor(job["ids"]), torch.tensor(job["labels"])
    times = []
    for _ in range(7):
        began = time.perf_counter()
        logits = model(ids, attention_mask=None if job["adapts"] else torch.ones_like(ids)).logits
        torch.nn.functional.cross_entropy(logits.flatten(0, -2), labels.flatten()).backward()
        optimiser.step()
        optimiser.zero_grad()
        times.append(time.perf_counter() - began)
    return dict(milliseconds=1000 * statistics.median(times[2:]), mebibytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


print(json.dumps(dict(llama_cpp=llama_cpp, pytorch=pytorch, tuning=tuning)[job["kind"]]()))
