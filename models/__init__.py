"""The learned methods, and their trained weights."""

from .beat_adaptive import BeatAdaptive
from .cae import CAE
from .csnet import CSNet
from .inception_lstm import InceptionLSTM
from .sdae import SDAE
from .transform import DCT, PCA
from .window_gmm import WindowGMM

__all__ = ["CAE", "DCT", "PCA", "SDAE", "BeatAdaptive", "CSNet", "InceptionLSTM", "WindowGMM"]
