"""Prints the most pictures a second that torchvision loads from a folder, with 0 or 2 workers.

Usage: image-folder.py FOLDER
"""

import sys
import time

import torch
from torchvision import datasets, transforms

torch.set_num_threads(1)
pictures = datasets.ImageFolder(sys.argv[1], transforms.ToTensor())
best = 0
for workers in [0, 2]:
    loader = torch.utils.data.DataLoader(
        pictures, 32, shuffle=True, num_workers=workers, persistent_workers=workers > 0
    )
    for _ in range(3):
        began = time.perf_counter()
        count = sum(len(images) for images, _ in loader)
        best = max(best, count / (time.perf_counter() - began))
print(best)
