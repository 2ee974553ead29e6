"""Zhang et al. 2013, "Compressed Sensing for Energy-Efficient Wireless Telemonitoring of Noninvasive Fetal ECG".

The measure is the correlation between the fetal ECG extracted from the original leads and from the rebuilt ones.
The paper's OSET record, signal01, is not at hand; another of the same set stands in for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from ..core.method import Method
from ..core.sensing import Spec
from ..harness.measures.fetal import TOLERANCE
from ..harness.measures.fetal_beats import FS, band_pass, fetal_beats, independent_components
from ..harness.measures.heartbeat import match_peaks
from ..harness.store import load_method
from ..models.boltzmann import BoltzmannOMP
from ..recordings.readers import open_recording
from ..recordings.recording import ReadOptions
from ..recordings.resampling import resample
from . import fetal
from .notebook import Notebook, round_trip, stacked

DAISY, DAISY_PERIOD = Spec(125, 250, "sparse", ones=15), 112
OSET = Spec(256, 512, "sparse", ones=12)
SMALL = Spec(128, 256, "sparse", ones=12)
RIVALS = (
    "cosamp",
    "elastic-net",
    "basis-pursuit",
    "sl0",
    "block-omp",
    "block-bp",
    "em-gm-amp",
    "cluss-mcmc",
    "struct-omp",
)


def _bsbl(spec: Spec, block: int = 32, learn_correlation: bool = True) -> Method:
    return load_method(
        "bsbl-bo", spec=spec, basis="time", block=block, iterations=25, learn_correlation=learn_correlation
    )


def _by_ica(leads: np.ndarray, low: float = 1.75) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, float]]:
    """A function from rebuilt leads to the original's fetal ECG above `low` Hz, theirs, and the correlation."""
    reference = fetal.fetal_component(independent_components(band_pass(leads, low)))
    return lambda rebuilt: (
        reference,
        *fetal.closest(independent_components(band_pass(rebuilt, low)), reference),
    )


def _by_period(leads: np.ndarray, rebuilt: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray, float]:
    reference, own = (fetal.periodic_component(band_pass(signals), period) for signals in (leads, rebuilt))
    return reference, *fetal.closest(own[None], reference)


def _oset(book: Notebook) -> np.ndarray:
    """The quick form needs all of this too: on 10 s, ICA finds other components in the rebuilt leads."""
    return stacked(book.data("oset"))[:, :12_800]


def daisy(book: Notebook) -> None:
    """Section III-A: CR 50, with and without intra-block correlation."""
    leads = stacked(book.data("daisy", split="all"))
    by_ica, rows, pictures, seeds = _by_ica(leads), {}, {}, range(book.pick(10, 1))
    for name, learn in (("bsbl-bo", True), ("bsbl-bo, no correlation", False)):
        scores = []
        for seed in seeds:
            rebuilt = round_trip(_bsbl(replace(DAISY, seed=seed), 25, learn_correlation=learn), leads)
            *signals, periodic = _by_period(leads, rebuilt, DAISY_PERIOD)
            scores.append([periodic, by_ica(rebuilt)[2]])
            pictures[f"lead 2 (mV), {name}"] = [leads[1, :1000], rebuilt[1, :1000]]
            pictures[f"fetal ECG, {name}"] = [signal[:1000] for signal in signals]
        rows[name] = [*np.mean(scores, axis=0), np.min(scores)]
    rows["bsbl-bo, published"] = [0.931, None, None]
    book.table(
        "DaISy at CR 50: correlation",
        "Method",
        ["Periodic", "FastICA", "Lowest"],
        rows,
        f"Means of {len(seeds)} matrices.",
        3,
    )
    book.traces("daisy", FS, pictures)


def _rivals(book: Notebook, spec: Spec) -> dict[str, Method]:
    """The Boltzmann machine learns from OSET's training record."""
    methods: dict[str, Method] = {}
    for basis in ("time", "db4"):
        methods |= {f"{name}, {basis}": load_method(name, spec=spec, basis=basis) for name in RIVALS}
        methods[f"bm-map-omp, {basis}"] = machine = BoltzmannOMP(spec, basis, windows=book.pick(4000, 500))
        machine.learn(book.data("oset").signals)
    return methods


def _ours() -> dict[str, Method]:
    """At N = 256, which their weights are for. dct shows what half the numbers can hold."""
    methods = {f"{name}, N = 256": load_method(name, spec=SMALL) for name in ("strip-net", "multi-lead", "st-sbl")}
    for method in methods.values():
        method.sense_at(FS)
    return methods | {"dct, N = 256": load_method("dct", 0.5)}


def oset(book: Notebook) -> None:
    """Sections III-B and III-C: BSBL and the rivals, in time and in Daubechies-4, on both data sets.

    In the paper's band, from 1.75 Hz, this OSET record's fetal component is mostly slow noise, which is easy to
    rebuild. Above 10 Hz the fetal QRS is what remains, so that is scored too, and so are the beats.
    """
    rows: dict[str, list[float]] = {}
    # A wavelet basis needs a length that halves, so DaISy is cut into windows of 256 here.
    for leads, spec in ((_oset(book), OSET), (stacked(book.data("daisy", split="all")), SMALL)):
        extractors, beats = [_by_ica(leads, low) for low in (1.75, 10)], fetal_beats(leads)
        methods = {"bsbl-bo": _bsbl(spec), "bsbl-bo, no correlation": _bsbl(spec, learn_correlation=False)}
        rivals = list(_rivals(book, spec).items())[:: book.pick(1, 3)]
        for name, method in (methods | dict(rivals) | _ours()).items():
            rebuilt = round_trip(method, leads)
            wide, narrow = (extract(rebuilt) for extract in extractors)
            rows.setdefault(name, []).extend([wide[2], narrow[2]])
            if spec is OSET:
                rows[name].append(len(match_peaks(beats, fetal_beats(rebuilt), TOLERANCE * FS)) / len(beats))
            if name == "bsbl-bo" and spec is OSET:
                pairs = {"lead 1 (mV)": [leads[0], rebuilt[0]], "fetal ECG": wide[:2], "above 10 Hz": narrow[:2]}
                book.traces("oset", FS, {title: [signal[:1500] for signal in pair] for title, pair in pairs.items()})
    book.table(
        "CR 50, FastICA: correlation",
        "Method",
        ["OSET", "OSET >10 Hz", "OSET's beats", "DaISy", "DaISy >10 Hz"],
        rows,
        "Beats: the share of the original's fetal beats that are found again. cluss-mcmc and bm-map-omp rest on "
        "unconfirmed descriptions. Published: BSBL succeeds, and every rival fails.",
        3,
    )


def sweeps(book: Notebook) -> None:
    """Sections IV-B to IV-D: block size, CR and ones per column. The paper averages 20 matrices."""
    leads, seeds = _oset(book), range(book.pick(3, 1))
    by_ica = _by_ica(leads)

    def sweep(
        name: str, values: Sequence[int], specs: Sequence[Spec], make: Callable[[Spec, int], Method], claim: str
    ) -> None:
        def score(spec: Spec, value: int) -> float:
            return fmean(by_ica(round_trip(make(replace(spec, seed=seed), value), leads))[2] for seed in seeds)

        values = values[:: book.pick(1, 2)]
        rows = {f"N = {spec.n}": [score(spec, value) for value in values] for spec in specs}
        note = f"Means of {len(seeds)} matrices. Published: {claim}."
        book.table(f"OSET: correlation by {name}", name, values, rows, note, 3)
        book.curves(name.replace(" ", "_"), values, rows, name, "correlation", limits=(0.5, 1))

    def at_ratio(spec: Spec, cr: int) -> Method:
        return _bsbl(replace(spec, m=round(spec.n * (1 - cr / 100))))

    def with_ones(spec: Spec, ones: int) -> Method:
        return _bsbl(replace(spec, ones=ones))

    sweep("block size", (4, 8, 16, 32, 64, 90), [SMALL], _bsbl, "almost the same from 4 to 90")
    sweep("CR", (20, 35, 50, 60, 65), [SMALL, OSET], at_ratio, "satisfactory up to 60, a little better at N = 256")
    sweep("ones per column", (2, 6, 14), [OSET], with_ones, "no effect from 2 to 14")


def sinr(book: Notebook) -> None:
    """Section IV-A: simulated mixtures with real noise."""
    noise = []
    for name in ("BW", "EM", "MA"):
        recording = open_recording(book.data_dir / "nstdb_excerpts" / f"{name}.mat", ReadOptions(fs=360, unit="uV"))
        noise += [resample(recording.read(lead), 360, FS)[: book.pick(7168, 2048)] for lead in recording.leads]
    sources, levels, period = (
        np.stack([row / row.std() for row in noise]),
        book.pick((-35, -30, -25, -20, -15), (-35, -15)),
        110,
    )
    names = ("with the original's", "original, with the true fetus", "rebuilt, with the true fetus")
    scores = np.empty((len(names), len(levels), book.pick(5, 1)))
    for index, trial in np.ndindex(scores.shape[1:]):
        leads, fetus = fetal.dipole_mixture(sources, levels[index], period, np.random.default_rng(trial))
        *extracted, alike = _by_period(leads, round_trip(_bsbl(replace(OSET, seed=trial)), leads), period)
        scores[:, index, trial] = alike, *(fetal.likeness(signal, band_pass(fetus)) for signal in extracted)
    rows = dict(zip(names, scores.mean(2), strict=True))
    note = f"Means of {scores.shape[2]} trials. Published: high at every SINR, with the original's."
    book.table("Simulated mixtures: correlation of the extracted fetal ECG", "SINR dB", levels, rows, note, 3)
    book.curves("sinr", levels, rows, "SINR (dB)", "correlation")


def beats(book: Notebook) -> None:
    """Not in the paper: fetal beat detection against adfecgdb's annotations, before and after CR 50."""
    rows, length = {}, book.pick(120, 20) * FS
    for record in ("r01", "r04", "r07"):
        tracks = [track.stretch(0, length) for track in book.data("adfecgdb", records=[record]).test_tracks]
        leads, truth, scores = np.stack([track.samples for track in tracks]), tracks[0].beats, list[float]()
        for signals in (leads, round_trip(_bsbl(SMALL), leads)) if truth is not None else ():
            assert truth is not None
            found = fetal_beats(signals)
            matched = len(match_peaks(truth, found, TOLERANCE * FS))
            scores += [100 * matched / len(truth), 100 * matched / len(found)]
        rows[record] = scores or [np.nan] * 4
    note = f"Sensitivity and precision in %, within 50 ms, over the first {length // FS} s."
    book.table("adfecgdb: fetal beats", "Record", ["Se before", "P before", "Se after", "P after"], rows, note, 1)


EXPERIMENTS = (daisy, oset, sweeps, sinr, beats)
