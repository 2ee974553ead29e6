"""Your own network: ecgcs compare --method examples/network.py:MyDecoder --quick"""

from torch import nn

from ecgcs.models import NeuralDecoder


class MyDecoder(NeuralDecoder):
    name = "my-decoder"

    def __init__(self, spec, width: int = 256, **recipe):
        super().__init__(spec, **recipe)
        # The best linear estimate [windows, N] -> a correction of it [windows, N].
        self.network = nn.Sequential(
            nn.Linear(spec.n, width), nn.GELU(), nn.Linear(width, width), nn.GELU(), nn.Linear(width, spec.n)
        )
