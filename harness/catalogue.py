"""The built-in methods and the shipped weights, as far as they can be told without importing torch."""

import re
from importlib.metadata import entry_points
from pathlib import Path
from typing import NamedTuple

ENTRY_POINT_GROUP = "ecgcs.methods"
WEIGHTS = {"mitdb": ".", "wide": "wide", "tuned": "tuned"}  # the shipped sets, and their folders under models/weights
_FALLBACKS = {"tuned": "wide"}


class Listing(NamedTuple):
    """Where a method's class is, and what `ecgcs list` shows of it. A test holds these facts to the class's own."""

    target: str
    source: str
    sensing_kinds: tuple[str, ...]
    needs_training: bool = False
    borrows_from: tuple[str, ...] = ()


_FIXED = ("gaussian", "bernoulli", "sparse")
_SPARSE_FIRST = ("sparse", "gaussian", "bernoulli")
_LEARNED = ("learned",)
_ANY = (*_LEARNED, *_FIXED)

BUILT_IN = {
    "beat-adaptive": Listing(
        "models.gaussian.beat_adaptive:BeatAdaptive", "ours", _ANY, True, ("strip-net", "window-gmm")
    ),
    "strip-net": Listing("models.strip.strip_net:StripNet", "ours", _ANY, True),
    "multi-lead": Listing("models.strip.multi_lead:MultiLead", "ours", _ANY, True, ("strip-net",)),
    "window-gmm": Listing("models.gaussian.window_gmm:WindowGMM", "ours", _ANY, True),
    "inception-lstm": Listing("models.inception_lstm:InceptionLSTM", "Hua et al. 2022", _ANY, True),
    "sdae": Listing("models.sdae:SDAE", "Muduli et al. 2016", _LEARNED, True),
    "csnet": Listing("models.csnet:CSNet", "Zhang et al. 2021", _FIXED, True),
    "cae": Listing("models.cae:CAE", "Hua et al. 2022 (rival; layers ours)", _LEARNED, True),
    "ista-net": Listing("models.ista_net:ISTANet", "Zhang and Ghanem 2018", _FIXED, True),
    "tcsso": Listing("models.tcsso:TCSSO", "Mangia et al. 2020", _ANY, True),
    "unrolled": Listing("models.unrolled:Unrolled", "baseline", _ANY, True),
    "pca": Listing("models.transform:PCA", "baseline", _LEARNED, True),
    "dct": Listing("models.transform:DCT", "baseline", _LEARNED),
    "lmmse": Listing("models.lmmse:LMMSE", "baseline", _FIXED, True),
    "pnp-gmm": Listing("pnp.gmm:PnPGMM", "Unni et al. 2023", _FIXED, True),
    "pnp-gmm-paper": Listing("pnp.gmm:PnPGMMPaper", "Unni et al. 2023", _FIXED, True),
    "pnp-deep": Listing("pnp.deep:PnPDeep", "baseline", _FIXED, True),
    "pnp-tv": Listing("pnp.classical:PnPTV", "Unni et al. 2023 (rival denoiser)", _FIXED),
    "pnp-nlm": Listing("pnp.classical:PnPNLM", "Unni et al. 2023 (rival denoiser)", _FIXED),
    "pnp-wavelet": Listing("pnp.classical:PnPWavelet", "Unni et al. 2023 (rival denoiser)", _FIXED),
    "bsbl-bo": Listing("solvers.bsbl_methods:BSBLBO", "Zhang et al. 2013", _SPARSE_FIRST),
    "bsbl-em": Listing("solvers.bsbl_methods:BSBLEM", "Zhang and Rao 2013", _SPARSE_FIRST),
    "st-sbl": Listing("solvers.st_sbl:STSBL", "Zhang et al. 2014", _SPARSE_FIRST),
    "omp": Listing("solvers.greedy_methods:OMP", "Tropp and Gilbert 2007", _FIXED),
    "sp": Listing("solvers.greedy_methods:SubspacePursuit", "Dai and Milenkovic 2009", _FIXED),
    "cosamp": Listing("solvers.greedy_methods:CoSaMP", "Needell and Tropp 2009", _FIXED),
    "block-omp": Listing("solvers.greedy_methods:BlockOMP", "Eldar et al. 2010", _FIXED),
    "tv": Listing("solvers.convex_methods:TotalVariation", "Rudin et al. 1992", _FIXED),
    "wavelet-l1": Listing("solvers.convex_methods:WaveletL1", "Polania and Barner 2014", _FIXED),
    "basis-pursuit": Listing("solvers.convex_methods:BasisPursuit", "Chen et al. 1998", _FIXED),
    "block-bp": Listing("solvers.convex_methods:BlockBasisPursuit", "van den Berg and Friedlander 2008", _FIXED),
    "elastic-net": Listing("solvers.convex_methods:ElasticNet", "Zou and Hastie 2005", _FIXED),
    "struct-omp": Listing("solvers.greedy_methods:StructOMP", "Huang et al. 2009", _FIXED),
    "em-gm-amp": Listing("solvers.gm_amp:EMGMAMP", "Vila and Schniter 2013", _FIXED),
    "cluss-mcmc": Listing("solvers.cluss:CluSS", "Yu et al. 2012 (unconfirmed)", _FIXED),
    "bm-map-omp": Listing("models.boltzmann:BoltzmannOMP", "Peleg et al. 2012 (unconfirmed)", _FIXED, True),
    "ecglet": Listing("models.ecglet:ECGLet", "Ansari and Gupta 2019 (unconfirmed; a stand-in)", _FIXED, True),
    "sl0": Listing("solvers.sl0:SL0", "Mohimani et al. 2009", _FIXED),
}

# They take --bps alone, so they are no methods to train, check or run at a rate.
_NO_SENSING = "reference; not compressed sensing"
REFERENCES = {
    "wavelet-codec": Listing("device.reference_methods:WaveletCodec", _NO_SENSING, ("none",)),
    "decimate": Listing("device.reference_methods:Decimate", _NO_SENSING, ("none",)),
}


def method_names() -> list[str]:
    """The built-in methods, and those that installed packages add."""
    return list(dict.fromkeys([*BUILT_IN, *(point.name for point in entry_points(group=ENTRY_POINT_GROUP))]))


def file_stem(name: str) -> str:
    """A method's name as it starts a file's."""
    return re.sub(r"[^A-Za-z0-9.-]", "-", name)


def shipped_folder(weights: str) -> Path:
    return Path(__file__).parents[1] / "models" / "weights" / WEIGHTS[weights]


def shipped_files(weights: str, *names: str) -> list[Path]:
    """The checkpoints of these methods in one set; without names, all."""
    patterns = [f"{file_stem(name)}_*.ckpt" for name in names] or ["*.ckpt"]
    return [path for pattern in patterns for path in sorted(shipped_folder(weights).glob(pattern))]


def set_serving(weights: str, name: str) -> str:
    """`weights`; or, if that set holds no model of the method's own, the set that it falls back on."""
    return _FALLBACKS[weights] if weights in _FALLBACKS and not shipped_files(weights, name) else weights


def sets_holding(name: str, *lenders: str) -> list[str]:
    """The sets whose own files serve a method, which may borrow the models of `lenders`."""
    return [
        weights
        for weights in WEIGHTS
        if set_serving(weights, name) == weights and shipped_files(weights, name, *lenders)
    ]
