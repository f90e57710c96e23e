#!/usr/bin/env bash
# Installs the other hosts that the system checks run on, and PyTorch 2 as their oracle.
set -euo pipefail
root=${TRACEFUSE_TOOLS:-$HOME/.cache/tracefuse-tools}

# Usage: conda NAME PACKAGE... Each has a folder of its own, as their libraries conflict.
conda() {
  local folder=$root/$1
  shift
  [ "$(cat "$folder/.packages" 2>/dev/null)" = "$*" ] && return
  command -v micromamba >/dev/null || {
    echo "Installing $* needs micromamba on the PATH." >&2
    exit 1
  }
  rm -rf "$folder"
  micromamba create --yes --quiet --prefix "$folder" --channel conda-forge "$@"
  echo "$*" >"$folder/.packages"
}

conda nodejs nodejs=26
conda deno deno
conda bun bun
conda lavapipe mesa-lavapipe libvulkan-loader
conda pytorch pytorch-cpu=2 pip
# conda-forge's onnx-ir is too old for PyTorch's exporter.
"$root/pytorch/bin/python" -m pip install --quiet --root-user-action ignore 'onnxscript>=0.7' 'onnx-ir>=1.2' peft tensorboard transformers pillow onnxruntime onnxruntime-genai scipy
