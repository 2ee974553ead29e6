"""The contract that every method fulfils: a sensor's half, a receiver's half, and nothing between but measurements."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal

import torch
from lightning import LightningModule
from torch import Tensor

from .cost import SensorCost, matrix_cost
from .errors import UnsupportedError
from .numerics.probing import AffineMap, affine_map
from .provenance import Provenance
from .sensing import FIXED_KINDS, Spec
from .tuning import tuned
from .user_code import reference_of
from .windows import WindowSampler

Context = Literal["window", "past", "recording"]
HALVES = (torch.float16, torch.bfloat16)


@dataclass(frozen=True)
class Measurements:
    """All that reaches the receiver, for W consecutive windows of one lead.

    For a method that joins leads, each of the three has the L leads as a further, first axis.

    Attributes:
        values: [W, M]. NaN marks a measurement that the channel lost.
        side: [W, S] other numbers that the decoder needs, such as a window's range. Every table counts them.
            By default there are none.
        noise_std: [M] standard deviation of the channel's noise on each measurement, where it is known.
    """

    values: Tensor
    side: Tensor = None  # type: ignore[assignment]
    noise_std: Tensor | None = None

    def __post_init__(self) -> None:
        if self.side is None:
            object.__setattr__(self, "side", self.values[..., :0])

    def part(self, windows: slice) -> "Measurements":
        return Measurements(self.values[..., windows, :], self.side[..., windows, :], self.noise_std)


class Contract(LightningModule):
    """What a `Method` declares and defines, apart from how it works with a Trainer.

    A subclass takes a `Spec`, then its own options as primitives with defaults. With `**options` passed on, it has its
    base class's options too.

    Attributes:
        name: Its name in tables and checkpoints; by default the class's. It is not inherited.
        source: Where the method comes from, for `ecgcs list`.
        departure: How it departs from its source, if it is not that paper's algorithm or borrows another method's part.
            Tables mark its row, and print this clause.
        sensing_kinds: The kinds that it can use; the first is its default.
        needs_training: Whether it must see training signals first.
        serves_any_matrix: What it learns does not depend on the matrix, so one training serves every rate.
        borrows_from: Methods whose checkpoints it can `adopt` where it has none of its own, the best first.
        takes_lost_measurements: `decode` copes with NaN among a window's values.
        takes_any_signal: Its weights serve any size of signal, and rates from 125 to 512 Hz.
        joins_leads: It gets all leads of a recording at once: wherever others have [W, ...], it has [L, W, ...].
        side_count: S, the number of side values per window.
        context: What a window's result draws on: that window alone, earlier ones too, or later ones too.
        keeps_to_cpu: It stays on the CPU and in full precision whatever it is moved to, and takes input from any
            device. By default, those that take no gradient steps do.
        keeps_float32: It follows a device, but stays in float32 whatever precision a Trainer asks for.
        search_space: What `ecgcs tune` tries: for each option a list of values, or a range (lowest, highest).
        protocol_epochs: Its epochs for each sensing rate in `ecgcs compare`. By default 50, or as many as are timed to
            fit into 30 CPU minutes. Set it for a slow network, so that its budget is the same on every machine.
    """

    source: ClassVar[str] = "user's own"
    sensing_kinds: ClassVar[tuple[str, ...]] = FIXED_KINDS
    needs_training: ClassVar[bool] = False
    serves_any_matrix: ClassVar[bool] = False
    borrows_from: ClassVar[tuple[str, ...]] = ()
    takes_lost_measurements: ClassVar[bool] = False
    takes_any_signal: ClassVar[bool] = False
    joins_leads: ClassVar[bool] = False
    keeps_to_cpu: ClassVar[bool | None] = None
    keeps_float32: ClassVar[bool] = False
    search_space: ClassVar[dict[str, Any]] = {}
    protocol_epochs: ClassVar[int | None] = None
    departure: str = ""
    side_count: int = 0
    context: Context = "window"
    _has_learned = False  # whether the weights are trained ones, which a fit starts from
    _locked: tuple[str, ...] = ()  # the parameters whose gradients are off until the next fit

    def __init__(self, spec: Spec) -> None:
        super().__init__()
        if spec.sensing == "ternary":
            raise UnsupportedError("A ternary matrix is made from a learned one. Get such a method from load_method.")
        if spec.sensing not in self.sensing_kinds:
            raise UnsupportedError(f"It takes {' or '.join(self.sensing_kinds)} sensing, not {spec.sensing}.")
        self.save_hyperparameters(ignore=["spec"], logger=False)
        self.spec, self._passed_on = spec, _passed_on(self)
        # Lightning drops from `hparams` what it cannot pickle, such as a local function.
        self._functions = {name: value for name, value in self.hparams.items() if callable(value)}
        self.provenance = Provenance()
        self._used: dict[str, Any] = {}  # what options that were left open came to

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments other than the spec. A function among them is given as FILE.py:NAME."""
        accepted = [*inspect.signature(type(self).__init__).parameters, *self._passed_on]
        given = dict(self.hparams) | {name: reference_of(function) for name, function in self._functions.items()}
        return {name: value for name, value in given.items() if name in accepted}

    @classmethod
    def takes_gradient_steps(cls) -> bool:
        return getattr(cls.training_step, "takes_gradients", True)

    @classmethod
    def follows_device(cls) -> bool:
        return cls.takes_gradient_steps() if cls.keeps_to_cpu is None else not cls.keeps_to_cpu

    def used_settings(self) -> dict[str, Any]:
        """The spec and the options, with the values that were used for those left open. Loggers get these."""
        options = {key: getattr(self, key, None) if value is None else value for key, value in self.options.items()}
        settings = {"rate": self.spec.rate} | asdict(self.spec) | options | self._used
        return {key: value for key, value in settings.items() if isinstance(value, int | float | str | list | tuple)}

    def _tuned(self, table: str, **given: Any) -> dict[str, Any]:
        """`given`, with each None replaced by the value tuned for this rate."""
        chosen = tuned(table, self.spec, **given)
        self._used |= chosen
        return chosen

    def encode(self, windows: Tensor) -> Measurements:
        """The sensor: [W, N] in mV -> values [W, M] and side [W, S]."""
        raise NotImplementedError(f"{type(self).__name__} must define encode().")

    def decode(self, measurements: Measurements) -> Tensor:
        """The receiver: -> [W, N] in mV. Nothing carries over from one call to the next."""
        raise NotImplementedError(f"{type(self).__name__} must define decode().")

    def decode_with_uncertainty(self, measurements: Measurements) -> tuple[Tensor, Tensor | None]:
        """The result of `decode`, and each sample's standard deviation in mV if the method knows it."""
        return self.decode(measurements), None

    def sense_at(self, fs: float) -> None:
        """Both ends are told the signal's sampling rate in Hz, which a method may fit its matrix and decoder to."""

    def learn(self, signals: WindowSampler) -> None:
        """Fit whatever needs no gradient. A method that defines `training_step` is trained by Lightning after this."""

    def adopt(self, trained: Any) -> None:
        """Take over what `trained` learned. It is of this class or of one in `borrows_from`.

        With `serves_any_matrix`, its spec may differ in all but N.
        """
        self.load_state_dict(trained.state_dict())
        self.provenance = trained.provenance

    def _make_ternary(self, spec: Spec, matrix: Tensor | None = None) -> None:
        """Round the learned matrix to −1, 0 and 1. Only a `LinearMethod` can."""
        raise UnsupportedError("Its decoder is tied to its own encoder, so it cannot take a ternary matrix.")

    def linear_map(self) -> Tensor | None:
        """The [M, N] matrix that the sensor applies (after scaling, if it sends side values); None if there is none.

        By default it is found by trying `encode` out.
        """
        return None if (found := self._affine_sensor()) is None else found.matrix

    def sensor_offset(self) -> Tensor | None:
        """The [M] constants that the sensor adds after `linear_map`, such as a layer's bias; None if it adds none."""
        return None if (found := self._affine_sensor()) is None else found.offset

    def _affine_sensor(self) -> AffineMap | None:
        return None if self.side_count else affine_map(self, lambda windows: self.encode(windows).values, self.spec.n)

    def lead_maps(self, leads: int) -> Tensor | None:
        """Each lead's `linear_map`, as [leads, M, N]. The first is that one."""
        return None if (matrix := self.linear_map()) is None else matrix.expand(leads, -1, -1)

    def sensor_options(self) -> dict[str, Any]:
        """The options that shape the encoder and have tuned defaults. A compressed file pins their values."""
        return {}

    def sensor_cost(self) -> SensorCost | None:
        """What `encode` costs per window; None if unknown."""
        if (found := self._affine_sensor()) is None:
            return None
        offsets = 0 if found.offset is None else len(found.offset)
        return matrix_cost(found.matrix) + SensorCost(additions=offsets, stored_bytes=4 * offsets)

    def decoder_size(self) -> int:
        """How many learned numbers the receiver holds."""
        return sum(tensor.numel() for name, tensor in self.state_dict().items() if name != "matrix")

    def curves(self, measurements: Measurements) -> dict[str, Tensor]:
        """Named [lines, points] arrays that show the method's insides, for TensorBoard."""
        return {}

    def validation_loss(self, estimate: Tensor, original: Tensor) -> Tensor | None:
        """The training loss of reconstructions [W, N] in mV, which is logged as `validation/loss`; None if unknown."""
        return None

    def _round_trip(self, windows: Tensor) -> Tensor:
        """Consecutive windows [W, N] in mV -> what the receiver makes of them."""
        if not len(windows):  # a process that has no share of the recordings
            return windows
        if self.follows_device() and not self.keeps_float32:
            return self.decode(self.encode(windows))
        with full_precision(self.device):
            windows = windows.to(self.device)
            return self.decode(self.encode(windows.float() if windows.dtype in HALVES else windows))


def windows_in(batch: Any) -> Tensor:
    """A batch is a tensor of windows, or as a `TensorDataset` gives it, a list that starts with one."""
    return batch[0] if isinstance(batch, list | tuple) else batch


def _passed_on(method: Contract) -> list[str]:
    """The options that the caller gave, and that the method's constructor took as `**options`."""
    frame, names = inspect.currentframe(), []
    while frame and (frame := frame.f_back) and frame.f_locals.get("self") is method:
        keywords = inspect.getargvalues(frame).keywords
        names = list(frame.f_locals[keywords]) if keywords else []
    return [name for name in names if name != "spec"]


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Undo what a Trainer's `precision` sets up around a step."""
    default = torch.get_default_dtype()
    kind = device.type if torch.amp.is_autocast_available(device.type) else "cpu"
    if default not in HALVES and not torch.is_autocast_enabled(kind):
        yield
        return
    torch.set_default_dtype(torch.float32)
    try:
        with torch.autocast(kind, enabled=False):
            yield
    finally:
        torch.set_default_dtype(default)
