"""What transformers and peft give, for pretrained.check.ts.

Usage: pretrained.py JOBS.json RESULTS.safetensors
"""

import json
import sys

import peft
import torch
import transformers as T
from PIL import Image
from safetensors.torch import save_file

T.logging.set_verbosity_error()
T.logging.disable_progress_bar()


def load(job):
    if "adapter" in job:
        base = getattr(T, job["adapter"]).from_pretrained(job["base"], dtype=torch.float32, **job.get("options", {}))
        return peft.PeftModel.from_pretrained(base, job["source"], is_trainable=True).eval()
    kind = getattr(T, T.AutoConfig.from_pretrained(job["source"]).architectures[0])
    model, report = kind.from_pretrained(job["source"], dtype=torch.float32, output_loading_info=True)
    assert not report["missing_keys"], (job["source"], report)
    return model.eval()


def results_of(job):
    model = load(job)
    if "picture" in job:
        processor = getattr(T, job["processor"]).from_pretrained(job["source"])
        inputs = processor(Image.open(job["picture"]), return_tensors="pt")
        yield "pixels", inputs.pixel_values
    else:
        tokenizer = T.AutoTokenizer.from_pretrained(job["source"], padding_side="right")
        tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
        for i, text in enumerate(job.get("spellings", [])):
            yield f"ids{i}", torch.tensor(tokenizer(text).input_ids, dtype=torch.int64)
        inputs = tokenizer([tuple(text) if isinstance(text, list) else text for text in job["texts"]], padding=True, return_tensors="pt")
    with torch.no_grad():
        yield "output", model(**inputs)[0]
    if "prompt" in job:
        prompt = job["prompt"]
        text = prompt if isinstance(prompt, str) else tokenizer.apply_chat_template(prompt, add_generation_prompt=True, tokenize=False)
        ids = tokenizer(text, return_tensors="pt").input_ids
        yield "greedy", model.generate(ids, max_new_tokens=64, do_sample=False)[0, ids.shape[1] :]
    if "labels" in job:
        labels = torch.tensor(job["labels"])
        optimiser = torch.optim.AdamW([p for p in model.parameters() if p.requires_grad], lr=job["lr"], weight_decay=0.01)
        losses = []
        for _ in range(3):
            loss = torch.nn.functional.cross_entropy(model(**inputs)[0].flatten(0, -2), labels.flatten())
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            losses.append(loss.detach())
        yield "losses", torch.stack(losses)


jobs = json.load(open(sys.argv[1]))
save_file({f"{name}/{key}": value.contiguous().clone() for name, job in jobs.items() for key, value in results_of(job)}, sys.argv[2])
