"""Converts a Llama for the peers: GGUF for llama.cpp, and ONNX by ONNX Runtime's own builder.

Usage: language_files.py MODEL FOLDER
"""

import ctypes
import runpy
import sys
from pathlib import Path

import torch  # First, as it needs a newer C++ library than the others would load.
import gguf
import llama_cpp
import transformers

name, folder = sys.argv[1], Path(sys.argv[2])
folder.mkdir(parents=True, exist_ok=True)
model = transformers.AutoModelForCausalLM.from_pretrained(name, dtype=torch.float32)
config = model.config

whole = folder / "f32.gguf"
writer = gguf.GGUFWriter(whole, "llama")
writer.add_tokenizer_model("no_vocab")
writer.add_vocab_size(config.vocab_size)
writer.add_context_length(config.max_position_embeddings)
writer.add_embedding_length(config.hidden_size)
writer.add_feed_forward_length(config.intermediate_size)
writer.add_block_count(config.num_hidden_layers)
writer.add_head_count(config.num_attention_heads)
writer.add_head_count_kv(config.num_key_value_heads)
writer.add_layer_norm_rms_eps(config.rms_norm_eps)
writer.add_rope_freq_base(config.rope_parameters["rope_theta"])
names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config.num_hidden_layers)
for path, weight in model.named_parameters():
    # llama.cpp turns neighbours, where transformers turns the two halves of a head.
    if path.endswith(("q_proj.weight", "k_proj.weight")):
        weight = weight.unflatten(0, (-1, 2, config.head_dim // 2)).transpose(1, 2).flatten(0, 2)
    writer.add_tensor(names.get_name(path, try_suffixes=[".weight"]), weight.detach().numpy())
writer.write_header_to_file()
writer.write_kv_data_to_file()
writer.write_tensors_to_file()
writer.close()

for form, kind in {"bf16": "BF16", "8": "Q8_0", "4": "Q4_0"}.items():
    settings = llama_cpp.llama_model_quantize_default_params()
    settings.ftype, settings.pure = gguf.LlamaFileType[f"MOSTLY_{kind}"], True
    assert llama_cpp.llama_model_quantize(bytes(whole), bytes(folder / f"{form}.gguf"), ctypes.byref(settings)) == 0
whole.unlink()

for form, precision in {"f32": "fp32", "8": "int8", "4": "int4"}.items():
    sys.argv = ["builder", "-m", name, "-o", str(folder / form), "-p", precision, "-e", "cpu", "-c", str(folder / "cache"), "--extra_options", "hf_token=false"]
    runpy.run_module("onnxruntime_genai.models.builder", run_name="__main__")
