"""Usage: dataloader.py IMAGE

Feeds PyTorch's DataLoader from an image, with workers that are forked and with ones that are
spawned. Makes a small data set first, unless IMAGE exists.
"""

import os
import sys

import torch

import btreefs


class Samples(torch.utils.data.Dataset):
    """The files train/LABEL/NAME. Workers inherit or unpickle the read-only Image."""

    def __init__(self, file):
        self.image = btreefs.Image(file)
        self.paths = [
            f"{top}/{name}" for top, _, names in self.image.walk("train") for name in names
        ]

    def __len__(self):
        return len(self.paths)

    def __getitem__(self, index):
        path = self.paths[index]
        data = bytearray(self.image.read_bytes(path))
        return torch.frombuffer(data, dtype=torch.uint8), int(path.split("/")[1])


if __name__ == "__main__":
    if not os.path.exists(sys.argv[1]):
        with btreefs.Image(sys.argv[1], "x", compress="zstd") as image:
            for number in range(1000):
                image.write_bytes(f"train/{number % 10}/{number}", bytes([number % 10]) * 784)
    for method in "fork", "spawn":
        loader = torch.utils.data.DataLoader(
            Samples(sys.argv[1]), 50, shuffle=True, num_workers=2, multiprocessing_context=method
        )
        matching = sum(int((pixels[:, 0] == labels).sum()) for pixels, labels in loader)
        print(f"{method}: {matching} of {len(loader.dataset)} samples match their labels")
