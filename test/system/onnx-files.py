"""Gathers ONNX files as people ship them, and records ONNX Runtime's results for each at two sizes.

Usage: onnx-files.py FOLDER, where the detectors and the npm packages' files already are.
"""

import json
import os
import sys

import numpy
import onnx
import onnxruntime as ort
import torch
import transformers as tf
from huggingface_hub import hf_hub_download
from onnxruntime import quantization
from onnxruntime.quantization.matmul_nbits_quantizer import MatMulNBitsQuantizer
from onnxruntime.transformers.optimizer import optimize_model
from onnxruntime_genai.models.builder import create_model, parse_extra_options

os.chdir(sys.argv[1])
torch.manual_seed(0)
random = numpy.random.default_rng(0)
ort.set_default_logger_severity(4)
cases = {}


def record(name, path, feeds):
    options = ort.SessionOptions()
    # Its fusions of quantised nodes round activations further than the file asks.
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = ort.InferenceSession(path, options)
    for size, given in enumerate(feeds):
        arrays = {f"in{i}": given[port.name] for i, port in enumerate(session.get_inputs())}
        arrays.update({f"out{i}": y for i, y in enumerate(session.run(None, given))})
        numpy.savez(f"{name}.{size}.npz", **arrays)
    cases[name] = os.path.abspath(path)


def noise(*shape):
    return random.standard_normal(shape, numpy.float32)


def tokens(batch, time, words=100):
    mask = numpy.arange(time) < time - numpy.arange(batch)[:, None]
    return {"input_ids": random.integers(1, words, (batch, time)), "attention_mask": mask.astype("int64")}


def published():
    texts = [{**each, "token_type_ids": 0 * each["input_ids"]} for each in (tokens(2, 9, 9000), tokens(3, 33, 9000))]
    for name, file in {"miniLm": "model", "miniLm.dynamic": "model_quantized"}.items():
        record(name, hf_hub_download("Xenova/all-MiniLM-L6-v2", f"onnx/{file}.onnx"), texts)
    voice = hf_hub_download("rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx")
    quiet = numpy.array([0, 1, 0], "float32")
    record("piper", voice, [{"input": tokens(1, n, 60)["input_ids"], "input_lengths": numpy.array([n]), "scales": quiet} for n in (11, 26)])
    for name, file, shapes in [
        ("ocrDetector", "ch_PP-OCRv4_det_infer", [(1, 3, 64, 96), (2, 3, 128, 64)]),
        ("ocrReader", "ch_PP-OCRv4_rec_infer", [(1, 3, 48, 96), (2, 3, 48, 200)]),
        ("ocrTurner", "ch_ppocr_mobile_v2.0_cls_infer", [(1, 3, 48, 192), (3, 3, 48, 100)]),
    ]:
        record(name, f"{file}.onnx", [{"x": noise(*shape)} for shape in shapes])
    sounds = [{"input": noise(n, samples) / 4, "sr": numpy.array(rate)} for n, samples, rate in [(1, 576, 16000), (2, 288, 8000)]]
    record("silero5", "silero_vad_v5.onnx", [{**each, "state": noise(2, len(each["input"]), 128)} for each in sounds])
    record("silero4", "silero_vad_legacy.onnx", [{**each, **{state: noise(2, len(each["input"]), 64) for state in "hc"}} for each in sounds])
    for name in ("ssdlite", "fasterRcnn"):
        record(name, f"{name}.onnx", [{"image": random.random(shape, "float32")} for shape in [(3, 160, 200), (3, 190, 150)]])


class First(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model
        for layer in list(model.modules()):
            if hasattr(layer, "parametrizations"):
                torch.nn.utils.parametrize.remove_parametrizations(layer, "weight")
        # Biases start at zero, where a fault in them would not show.
        for parameter in model.parameters():
            parameter.data += 0.05 * torch.randn_like(parameter)

    def forward(self, x, mask=None):
        return (self.model(x) if mask is None else self.model(x, attention_mask=mask))[0]


class Samples(quantization.CalibrationDataReader):
    def __init__(self, feeds):
        self.feeds = iter(feeds)

    def get_next(self):
        return next(self.feeds, None)


def fused(source, target, _):
    options = ort.SessionOptions()
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_ENABLE_EXTENDED
    options.optimized_model_filepath = target
    ort.InferenceSession(source, options)


def four_bits(source, target, _):
    quantiser = MatMulNBitsQuantizer(onnx.load(source), block_size=16, op_types_to_quantize=("MatMul", "Gather"))
    quantiser.process()
    quantiser.model.save_model_to_file(target)


def oracle_saturates():
    """On x64 without VNNI, ONNX Runtime adds pairs of full 8-bit products in 16 bits."""
    with open("/proc/cpuinfo") as processor:
        return os.uname().machine == "x86_64" and "vnni" not in processor.read()


def static(form):
    return lambda source, target, feeds: quantization.quantize_static(
        source, target, Samples(feeds), form, ["Conv", "MatMul", "Gemm"], per_channel=True,
        activation_type=quantization.QuantType.QUInt8,
        reduce_range=form == quantization.QuantFormat.QOperator and oracle_saturates(),
    )


treatments = {
    "fused": fused,
    "optimised": lambda source, target, _: optimize_model(source, "bert", 4, 32, opt_level=0).save_model_to_file(target),
    "dynamic": lambda source, target, _: quantization.quantize_dynamic(source, target, weight_type=quantization.QuantType.QUInt8),
    "qdq": static(quantization.QuantFormat.QDQ),
    "qlinear": static(quantization.QuantFormat.QOperator),
    "fourBits": four_bits,
}


def exported():
    small = {"hidden_size": 32, "num_hidden_layers": 1, "num_attention_heads": 4, "intermediate_size": 48, "vocab_size": 100}
    convolutions = {"conv_dim": [16, 16], "conv_stride": [5, 2], "conv_kernel": [10, 3], "num_conv_pos_embeddings": 8, "num_conv_pos_embedding_groups": 4}
    for name, model, axes, feeds in [
        ("text", tf.BertModel(tf.BertConfig(**small)), [0, 1], [tokens(2, 7), tokens(3, 12)]),
        ("speech", tf.Wav2Vec2Model(tf.Wav2Vec2Config(**small, **convolutions)), [0, 1], [{"x": noise(2, 200)}, {"x": noise(1, 333)}]),
        (
            "picture",
            tf.ConvNextForImageClassification(tf.ConvNextConfig(num_stages=2, hidden_sizes=[16, 32], depths=[1, 1], layer_scale_init_value=1.0, num_labels=5)),
            [0, 2, 3],
            [{"x": noise(2, 3, 32, 32)}, {"x": noise(3, 3, 48, 40)}],
        ),
    ]:
        module, example = First(model).eval(), tuple(map(torch.tensor, feeds[0].values()))
        for exporter, options in {
            "dynamo": {"dynamic_shapes": [{axis: torch.export.Dim.AUTO for axis in axes} for _ in example], "external_data": False},
            "torchscript": {"dynamo": False, "dynamic_axes": {key: {axis: f"axis{axis}" for axis in axes} for key in feeds[0]}},
        }.items():
            stem = f"{name}.{exporter}"
            torch.onnx.export(module, example, f"{stem}.onnx", input_names=list(feeds[0]), verbose=False, **options)
            record(stem, f"{stem}.onnx", feeds)
            for treatment, treat in treatments.items():
                treat(f"{stem}.onnx", f"{stem}.{treatment}.onnx", feeds)
                record(f"{stem}.{treatment}", f"{stem}.{treatment}.onnx", feeds)


def llama():
    config = tf.LlamaConfig(vocab_size=128, hidden_size=64, intermediate_size=96, num_hidden_layers=2, num_attention_heads=4, num_key_value_heads=2, initializer_range=0.1)
    tf.LlamaForCausalLM(config).save_pretrained("llama")
    tf.AutoTokenizer.from_pretrained("HuggingFaceTB/SmolLM2-135M-Instruct").save_pretrained("llama")
    given = ["", "llama", "llama4", "int4", "cpu", "cache"]
    create_model(*given, **parse_extra_options(*given, ["accuracy_level=1"]))
    feeds = []
    for past, time in [(0, 6), (9, 1)]:
        caches = {f"past_key_values.{i}.{part}": noise(1, 2, past, 16) for i in range(2) for part in ("key", "value")}
        feeds.append({**tokens(1, time), **caches, "attention_mask": numpy.ones((1, past + time), "int64")})
    record("llama.fourBits", "llama4/model.onnx", feeds)


for gather in (llama, published, exported):
    gather()
    json.dump(cases, open("cases.json", "w"))
