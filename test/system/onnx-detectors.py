"""Exports torchvision's detectors, with random weights. Usage: onnx-detectors.py FOLDER"""

import sys

import torch
from torchvision.models import detection

torch.manual_seed(0)
torch.set_num_threads(1)
common = {"weights_backbone": None, "num_classes": 4}
models = {
    "ssdlite": detection.ssdlite320_mobilenet_v3_large(score_thresh=0.7, detections_per_img=12, **common),
    "fasterRcnn": detection.fasterrcnn_mobilenet_v3_large_320_fpn(
        box_score_thresh=0.25, rpn_post_nms_top_n_test=30, min_size=128, **common
    ),
}
for name, model in models.items():
    # With fresh statistics the signal dies out, and all scores tie.
    for layer in model.modules():
        if isinstance(layer, torch.nn.BatchNorm2d):
            layer.momentum = 1.0
            layer.train()
        else:
            layer.training = False
    with torch.no_grad():
        model(torch.rand(4, 3, 160, 160))
    torch.onnx.export(
        model.eval(),
        ([torch.rand(3, 160, 200)],),
        f"{sys.argv[1]}/{name}.onnx",
        opset_version=11,
        input_names=["image"],
        dynamic_axes={"image": [1, 2]},
    )
