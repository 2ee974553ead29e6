"""The learned methods, and their trained weights."""

from .cae import CAE
from .csnet import CSNet
from .gaussian.beat_adaptive import BeatAdaptive
from .gaussian.window_gmm import WindowGMM
from .inception_lstm import InceptionLSTM
from .ista_net import ISTANet
from .lmmse import LMMSE
from .neural_decoder import NeuralDecoder
from .refinement import DataConsistency
from .sdae import SDAE
from .strip.multi_lead import MultiLead
from .strip.strip_net import StripNet
from .tcsso import TCSSO
from .transform import DCT, PCA
from .unrolled import Unrolled

__all__ = [
    "CAE",
    "DCT",
    "LMMSE",
    "PCA",
    "SDAE",
    "TCSSO",
    "BeatAdaptive",
    "CSNet",
    "DataConsistency",
    "ISTANet",
    "InceptionLSTM",
    "MultiLead",
    "NeuralDecoder",
    "StripNet",
    "Unrolled",
    "WindowGMM",
]
