"""JAX as a contender: the whole step under jit, with its state donated."""

import functools

import jax
import jax.numpy as np

import jax_models as models
import timing


def training(workload, tensors, x, y):
    is_gan = workload["kind"] == "dcgan"
    trained = {
        name: tensors.pop(name)
        for name in list(tensors)
        if "running" not in name and (not is_gan or name.startswith(models.GENERATOR))
    }

    def loss_of(weights, fixed, x, y, key):
        logits = getattr(models, workload["kind"])(workload, {**fixed, **weights, "key": key}, x)
        if is_gan:
            return jax.nn.softplus(-logits).mean()
        return (jax.nn.logsumexp(logits, -1) - np.take_along_axis(logits, y[..., None], -1)[..., 0]).mean()

    @functools.partial(jax.jit, donate_argnums=0)
    def adam(state, fixed, x, y):
        weights, means, squares, count = state
        loss, grads = jax.value_and_grad(loss_of)(weights, fixed, x, y, jax.random.key(count))
        count += 1
        means = jax.tree.map(lambda mean, g: 0.9 * mean + 0.1 * g, means, grads)
        squares = jax.tree.map(lambda square, g: 0.999 * square + 0.001 * g * g, squares, grads)
        rate, correction = workload["learningRate"] / (1 - 0.9**count), 1 / (1 - 0.999**count)
        move = lambda weight, mean, square: weight - rate * mean / (np.sqrt(square * correction) + 1e-8)
        return loss, (jax.tree.map(move, weights, means, squares), means, squares, count)

    state = (trained, *(jax.tree.map(np.zeros_like, trained) for _ in range(2)), np.int32(0))

    def step():
        nonlocal state
        loss, state = jax.block_until_ready(adam(state, tensors, x, y))
        return loss

    return step


def prepare(job, workload):
    tensors = {name: np.array(models.laid_out(name, array)) for name, array in timing.read_arrays(job["tensorFile"]).items()}
    if workload["kind"] == "matmul":
        turned = workload.get("transposed")
        product = jax.jit(lambda a, b: (a.T if turned == "a" else a) @ (b.T if turned == "b" else b))
        return lambda: product(tensors["a"], tensors["b"]).block_until_ready()
    x, y = tensors.pop("x"), tensors.pop("y", None)
    if "learningRate" in workload:
        return training(workload, tensors, x, y)
    predict = jax.jit(functools.partial(models.network, workload))
    return lambda: predict(tensors, x).block_until_ready()


if __name__ == "__main__":
    timing.report(lambda workload: [prepare])
