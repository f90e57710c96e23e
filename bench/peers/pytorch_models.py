"""The workloads in PyTorch. Each function takes the workload, its tensors by name and an input."""

import torch
import torch.nn.functional as F


def linear(tensors, name, x):
    return F.linear(x, tensors[f"{name}.weight"], tensors.get(f"{name}.bias"))


def network(workload, tensors, x):
    for index, layer in enumerate(workload["layers"]):
        name = f"layers.{index}"
        if layer["type"] == "dense":
            x = linear(tensors, name, x)
            x = x.relu_() if layer["relu"] else x
        elif layer["type"] == "conv":
            weight, bias = tensors[f"{name}.weight"], tensors[f"{name}.bias"]
            pad = layer["kernel"] // 2
            x = F.conv2d(x, weight, bias, layer["stride"], pad, groups=layer["groups"]).relu_()
        elif layer["type"] == "maxPool":
            x = F.max_pool2d(x, 2)
        else:
            x = x.flatten(1)
    return x


def gpt(workload, tensors, tokens):
    batch, context, width, heads = (workload[key] for key in ("batch", "context", "width", "heads"))

    def norm(name, x):
        return F.layer_norm(x, [width], tensors[f"{name}.weight"], tensors[f"{name}.bias"])

    def attend(q, k, v):
        if hasattr(F, "scaled_dot_product_attention"):
            return F.scaled_dot_product_attention(q, k, v, is_causal=True)
        return (q @ k.transpose(2, 3) * (width // heads) ** -0.5 + mask).softmax(-1) @ v

    if not hasattr(F, "scaled_dot_product_attention"):
        mask = torch.full((context, context), -torch.inf).triu(1)
    x = F.embedding(tokens, tensors["tokens.weight"]) + tensors["positions"]
    for index in range(workload["blocks"]):
        block = f"blocks.{index}"
        normed = norm(f"{block}.attentionNorm", x)
        q, k, v = (
            linear(tensors, f"{block}.{name}", normed).view(batch, context, heads, -1).transpose(1, 2)
            for name in ("query", "key", "value")
        )
        mixed = attend(q, k, v).transpose(1, 2).reshape(x.shape)
        x = x + linear(tensors, f"{block}.merge", mixed)
        hidden = linear(tensors, f"{block}.expand", norm(f"{block}.mlpNorm", x))
        x = x + linear(tensors, f"{block}.contract", F.gelu(hidden, approximate="tanh"))
    return linear(tensors, "head", norm("norm", x))


GENERATOR, DISCRIMINATOR = "layers.0.layers", "layers.1.layers"
NORM_FIELDS = ("runningMean", "runningVar", "weight", "bias")


def dcgan(workload, tensors, noise):
    def norm(index, x):
        state = (tensors[f"{GENERATOR}.{index}.{field}"] for field in NORM_FIELDS)
        return F.batch_norm(x, *state, training=True).relu_()

    def enlarge(index, x, stride, pad):
        return F.conv_transpose2d(x, tensors[f"{GENERATOR}.{index}.weight"], None, stride, pad)

    x = norm(1, linear(tensors, f"{GENERATOR}.0", noise)).view(-1, 256, 7, 7)
    x = norm(4, enlarge(3, x, 1, 2))
    x = norm(7, enlarge(6, x, 2, 1))
    x = enlarge(9, x, 2, 1).tanh()
    for name in (f"{DISCRIMINATOR}.0", f"{DISCRIMINATOR}.3"):
        x = F.conv2d(x, tensors[f"{name}.weight"], tensors[f"{name}.bias"], 2, 1)
        x = F.dropout(F.leaky_relu_(x, 0.2), workload["dropout"])
    return linear(tensors, f"{DISCRIMINATOR}.7", x.flatten(1))


def lstm(workload, tensors, x):
    weights = [tensors[f"layers.0.{name}"] for name in ("weightIh", "weightHh", "biasIh", "biasHh")]
    zeros = x.new_zeros(1, len(x), workload["hidden"])
    # What torch.nn.LSTM calls.
    outputs, _, _ = torch.lstm(x, (zeros, zeros), weights, True, 1, 0.0, True, False, True)
    return linear(tensors, "layers.1", outputs)


def resnet18(workload, tensors, x):
    def normed(name, x, stride):
        weight = tensors[f"{name}.layers.0.weight"]
        state = (tensors[f"{name}.layers.1.{field}"] for field in NORM_FIELDS)
        return F.batch_norm(F.conv2d(x, weight, None, stride, weight.shape[-1] // 2), *state, training=True)

    x = F.max_pool2d(normed("stem", x, 2).relu_(), 3, 2, 1)
    for index in range(8):
        block = f"blocks.{index}"
        halves = f"{block}.shortcut.layers.0.weight" in tensors
        inner = normed(f"{block}.first", x, 2 if halves else 1).relu_()
        x = (normed(f"{block}.second", inner, 1) + (normed(f"{block}.shortcut", x, 2) if halves else x)).relu_()
    return linear(tensors, "head", x.mean((2, 3)))
