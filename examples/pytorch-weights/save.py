"""Saves a PyTorch model's state dict for load.ts, with a batch and the model's output for it.

Usage: python3 save.py [FOLDER]
"""

import json
import struct
import sys
from pathlib import Path

import torch
from torch import nn


class Reader(nn.Module):
    """Classifies a picture by reading its rows of features as a sequence."""

    def __init__(self):
        super().__init__()
        self.features = nn.Sequential(
            nn.Conv2d(1, 4, 3, padding=1), nn.BatchNorm2d(4), nn.ReLU(), nn.MaxPool2d(2)
        )
        self.rows = nn.LSTM(4 * 14, 16, num_layers=2, bidirectional=True, batch_first=True)
        self.self_attention = nn.MultiheadAttention(32, 4, batch_first=True)
        self.norm = nn.LayerNorm(32)
        self.head = nn.Linear(32, 10)

    def forward(self, images):
        x, _ = self.rows(self.features(images).transpose(1, 2).flatten(2))
        x = self.norm(x + self.self_attention(x, x, x)[0])
        return self.head(x.mean(1))


def save_file(tensors, path):
    """Does what safetensors.torch.save_file does, so that PyTorch is all that this needs."""
    dtypes = {torch.float32: "F32", torch.int64: "I64"}
    header, data = {}, b""
    for name, tensor in tensors.items():
        start = len(data)
        data += tensor.numpy().tobytes()
        header[name] = {
            "dtype": dtypes[tensor.dtype],
            "shape": list(tensor.shape),
            "data_offsets": [start, len(data)],
        }
    text = json.dumps(header).encode()
    path.write_bytes(struct.pack("<Q", len(text)) + text + data)


torch.manual_seed(0)
model = Reader()
images, labels = torch.rand(8, 1, 28, 28), torch.arange(8)

# A few steps move every weight and running statistic away from where it starts.
optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
for _ in range(10):
    optimiser.zero_grad()
    nn.functional.cross_entropy(model(images), labels).backward()
    optimiser.step()

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
folder.mkdir(parents=True, exist_ok=True)
save_file(model.state_dict(), folder / "reader.safetensors")
logits = model.eval()(images).detach()
save_file({"images": images, "logits": logits}, folder / "reader-sample.safetensors")
