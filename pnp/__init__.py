"""Plug-and-play proximal gradient descent, and its denoisers."""

from .deep import PnPDeep
from .denoisers import NLMDenoiser, TVDenoiser, WaveletDenoiser
from .gmm import PnPGMM
from .gmm_denoiser import GMMDenoiser
from .plug_and_play import PlugAndPlay

__all__ = ["GMMDenoiser", "NLMDenoiser", "PlugAndPlay", "PnPDeep", "PnPGMM", "TVDenoiser", "WaveletDenoiser"]
