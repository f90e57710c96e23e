"""The workloads in JAX, with channels last. Each takes the workload, its tensors by name and an input."""

import jax
import jax.numpy as np
from jax import lax

GENERATOR, DISCRIMINATOR = "layers.0.layers", "layers.1.layers"
LAYOUT = ("NHWC", "HWIO", "NHWC")


def laid_out(name, array):
    """As users of JAX keep them."""
    if array.ndim == 4:
        return array.transpose((0, 2, 3, 1) if name == "x" else (2, 3, 1, 0))
    return array.T if ".weight" in name and name != "tokens.weight" else array


def linear(tensors, name, x):
    return x @ tensors[f"{name}.weight"] + tensors.get(f"{name}.bias", 0)


def conv(tensors, name, x, stride, pad, groups=1):
    weight, padding = tensors[f"{name}.weight"], [(pad, pad)] * 2
    y = lax.conv_general_dilated(x, weight, (stride, stride), padding, None, None, LAYOUT, groups)
    return y + tensors.get(f"{name}.bias", 0)


def max_pool(x, size, pad):
    padding = [(0, 0), (pad, pad), (pad, pad), (0, 0)]
    return lax.reduce_window(x, -np.inf, lax.max, (1, size, size, 1), (1, 2, 2, 1), padding)


def flatten(x):
    return x.transpose(0, 3, 1, 2).reshape(len(x), -1)


def norm(tensors, name, x, axes):
    unit = (x - x.mean(axes, keepdims=True)) * lax.rsqrt(x.var(axes, keepdims=True) + 1e-5)
    return unit * tensors[f"{name}.weight"] + tensors[f"{name}.bias"]


def batch_norm(tensors, name, x):
    return norm(tensors, name, x, tuple(range(x.ndim - 1)))


def network(workload, tensors, x):
    for index, layer in enumerate(workload["layers"]):
        name = f"layers.{index}"
        if layer["type"] == "dense":
            x = linear(tensors, name, x)
            x = jax.nn.relu(x) if layer["relu"] else x
        elif layer["type"] == "conv":
            x = jax.nn.relu(conv(tensors, name, x, layer["stride"], layer["kernel"] // 2, layer["groups"]))
        else:
            x = max_pool(x, 2, 0) if layer["type"] == "maxPool" else flatten(x)
    return x


def gpt(workload, tensors, tokens):
    x = tensors["tokens.weight"][tokens] + tensors["positions"]
    for index in range(workload["blocks"]):
        block = f"blocks.{index}"
        normed = norm(tensors, f"{block}.attentionNorm", x, -1)
        q, k, v = (
            linear(tensors, f"{block}.{name}", normed).reshape(*tokens.shape, workload["heads"], -1)
            for name in ("query", "key", "value")
        )
        mixed = jax.nn.dot_product_attention(q, k, v, is_causal=True).reshape(x.shape)
        x += linear(tensors, f"{block}.merge", mixed)
        hidden = linear(tensors, f"{block}.expand", norm(tensors, f"{block}.mlpNorm", x, -1))
        x += linear(tensors, f"{block}.contract", jax.nn.gelu(hidden))
    return linear(tensors, "head", norm(tensors, "norm", x, -1))


def dcgan(workload, tensors, noise):
    def normed(index, x):
        return jax.nn.relu(batch_norm(tensors, f"{GENERATOR}.{index}", x))

    def enlarge(index, x, stride):
        weight = tensors[f"{GENERATOR}.{index}.weight"]
        return lax.conv_transpose(x, weight, (stride, stride), "SAME", None, LAYOUT, transpose_kernel=True)

    x = normed(1, linear(tensors, f"{GENERATOR}.0", noise)).reshape(-1, 256, 7, 7).transpose(0, 2, 3, 1)
    x = np.tanh(enlarge(9, normed(7, enlarge(6, normed(4, enlarge(3, x, 1)), 2)), 2))
    kept = 1.0 - workload["dropout"]
    for index, key in zip((0, 3), jax.random.split(tensors["key"])):
        x = jax.nn.leaky_relu(conv(tensors, f"{DISCRIMINATOR}.{index}", x, 2, 1), 0.2)
        x = np.where(jax.random.bernoulli(key, kept, x.shape), x / kept, 0)
    return linear(tensors, f"{DISCRIMINATOR}.7", flatten(x))


def lstm(workload, tensors, x):
    def step(state, projected):
        admit, keep, candidate, reveal = np.split(projected + state[0] @ tensors["layers.0.weightHh"], 4, -1)
        cell = jax.nn.sigmoid(keep) * state[1] + jax.nn.sigmoid(admit) * np.tanh(candidate)
        hidden = jax.nn.sigmoid(reveal) * np.tanh(cell)
        return (hidden, cell), hidden

    zeros = np.zeros((len(x), workload["hidden"]))
    inputs = x.swapaxes(0, 1) @ tensors["layers.0.weightIh"] + tensors["layers.0.biasIh"] + tensors["layers.0.biasHh"]
    return linear(tensors, "layers.1", lax.scan(step, (zeros, zeros), inputs)[1].swapaxes(0, 1))


def resnet18(workload, tensors, x):
    def normed(name, x, stride):
        pad = len(tensors[f"{name}.layers.0.weight"]) // 2
        return batch_norm(tensors, f"{name}.layers.1", conv(tensors, f"{name}.layers.0", x, stride, pad))

    x = max_pool(jax.nn.relu(normed("stem", x, 2)), 3, 1)
    for index in range(8):
        block = f"blocks.{index}"
        halves = f"{block}.shortcut.layers.0.weight" in tensors
        inner = jax.nn.relu(normed(f"{block}.first", x, 2 if halves else 1))
        x = jax.nn.relu(normed(f"{block}.second", inner, 1) + (normed(f"{block}.shortcut", x, 2) if halves else x))
    return linear(tensors, "head", x.mean((1, 2)))
