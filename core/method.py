"""`Method`, the base class of every method: a sensor's half, a receiver's half, and only measurements between them."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal, Self

import torch
from lightning import LightningModule, Trainer
from torch import Tensor

from .callbacks import ExactWeights
from .checkpoints.format import name_of
from .checkpoints.restoring import describe_in, open_as, option_defaults
from .cost import SensorCost, matrix_cost, numbers_used
from .errors import UnsupportedError
from .lightning_fixes import (
    allowed_move,
    fill_in_epochs,
    leave_batch_on_cpu,
    send_back_from_workers,
    take_back_from_workers,
    with_our_callbacks,
)
from .numerics.probing import AffineMap, affine_map
from .outputs import sense_fixed_windows, trying_out
from .precision import HALVES, full_precision, without_tf32
from .provenance import Provenance
from .sensing import FIXED_KINDS, Spec
from .tuned_defaults import ByRate, tuned
from .user_code import reference_of
from .windows import WindowSampler, windows_in

Context = Literal["window", "past", "recording"]
_PLAIN = int | float | str | list | tuple | dict | None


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


class Method(LightningModule):
    """A compressed-sensing method: `encode` is the sensor, and `decode` the receiver. It works with any Trainer.

    A subclass takes a `Spec`, then its own options as primitives with defaults. With `**options` passed on, it has its
    base class's options too. It may define any hook, and a `forward` of its own meaning, without calling ours.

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
        delay_windows: With the context `recording`, how many windows the receiver waits for.
        epochs, batch_size: Of a training that sets no other. An epoch is 16,000 windows.
        fresh_windows: Each epoch draws new windows, some of them stretched. Otherwise all epochs have the same ones.
        training_length: The samples of a training example, if it is a longer stretch than one window.
        settled_options: What the options that were left open came to. Loggers get them.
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
    delay_windows: float = math.nan
    epochs: int = 10
    batch_size: int = 64
    fresh_windows: bool = True
    training_length: int | None = None
    spec: Spec
    settled_options: dict[str, Any]
    _given: tuple[str, ...]  # the names of the caller's keyword arguments
    _has_learned = False  # whether the weights are trained ones, which a fit starts from
    _idle: tuple[Tensor, ...] = ()  # what the empty step optimises, since a gradient scaler needs some gradient
    _locked: tuple[str, ...] = ()  # the parameters whose gradients are off until the next fit

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        if not hasattr(cls.configure_callbacks, "adds_ours"):
            cls.configure_callbacks = with_our_callbacks(cls.configure_callbacks)  # type: ignore[method-assign, assignment]
        if cls.keeps_to_cpu and cls.transfer_batch_to_device is Method.transfer_batch_to_device:
            cls.transfer_batch_to_device = leave_batch_on_cpu  # type: ignore[method-assign]

    def __new__(cls, spec: Any = None, *others: Any, **options: Any) -> Self:
        """Only here are the caller's own arguments seen, before a subclass's constructor has changed any."""
        method = super().__new__(cls)
        vars(method).update(spec=spec, _given=tuple(options), settled_options={})
        return method

    def __init__(self, spec: Spec) -> None:
        super().__init__()
        if spec.sensing == "ternary":
            raise UnsupportedError("A ternary matrix is made from a learned one. Get such a method from load_method.")
        if spec.sensing not in self.sensing_kinds:
            raise UnsupportedError(f"It takes {' or '.join(self.sensing_kinds)} sensing, not {spec.sensing}.")
        self.save_hyperparameters(ignore=["spec"], logger=False)
        self.spec, self.provenance = spec, Provenance()
        self.register_state_dict_post_hook(send_back_from_workers)
        # Lightning drops from `hparams` what it cannot pickle, such as a local function.
        self._functions = {name: value for name, value in self.hparams.items() if callable(value)}

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "trainer" and isinstance(value, Trainer):
            fill_in_epochs(value, self)
        super().__setattr__(name, value)

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments other than the spec. A function among them is given as FILE.py:NAME.

        A default that is an object, such as the class of an activation, is left out, since the constructor has it.
        """
        accepted, defaults = (
            [*inspect.signature(type(self).__init__).parameters, *self._given],
            option_defaults(type(self)),
        )
        return {
            name: reference_of(value) if callable(value) else value
            for name, value in (dict(self.hparams) | self._functions).items()
            if name in accepted and name != "spec" and (isinstance(value, _PLAIN) or value is not defaults.get(name))
        }

    @classmethod
    def takes_gradient_steps(cls) -> bool:
        return getattr(cls.training_step, "takes_gradients", True)

    @classmethod
    def follows_device(cls) -> bool:
        return cls.takes_gradient_steps() if cls.keeps_to_cpu is None else not cls.keeps_to_cpu

    def used_settings(self) -> dict[str, Any]:
        """The spec and the options, with the values that were used for those left open. Loggers get these."""
        options = {key: getattr(self, key, None) if value is None else value for key, value in self.options.items()}
        settings = {"rate": self.spec.rate} | asdict(self.spec) | options | self.settled_options
        return {key: value for key, value in settings.items() if isinstance(value, int | float | str | list | tuple)}

    def tuned_options(self, table: str | ByRate, /, **given: Any) -> dict[str, Any]:
        """`given`, with each None replaced by the value for the nearest sensing rate. A compressed file keeps these.

        `table` is {rate: {option: value}}, or the name of a table in core/tuned.json.
        """
        name, own = (table, None) if isinstance(table, str) else (name_of(type(self)), table)
        chosen = tuned(name, self.spec, own, **given)
        self.settled_options |= chosen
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

    learn.does_nothing = True  # type: ignore[attr-defined]

    def adopt(self, trained: "Method") -> None:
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
        return None if (found := self.affine_sensor()) is None else found.matrix

    def sensor_offset(self) -> Tensor | None:
        """The [M] constants that the sensor adds after `linear_map`, such as a layer's bias; None if it adds none."""
        return None if (found := self.affine_sensor()) is None else found.offset

    def affine_sensor(self) -> AffineMap | None:
        """The matrix and the constants of the sensor, found by trying it out; None if it is not affine."""
        return None if self.side_count else affine_map(self, lambda windows: self.encode(windows).values, self.spec.n)

    def lead_maps(self, leads: int) -> Tensor | None:
        """Each lead's `linear_map`, as [leads, M, N]. The first is that one."""
        return None if (matrix := self.linear_map()) is None else matrix.expand(leads, -1, -1)

    def sensor_options(self) -> dict[str, Any]:
        """The options that shape the encoder and have tuned defaults. A compressed file pins their values."""
        return {}

    def sensor_cost(self) -> SensorCost | None:
        """What `encode` costs per window; None if unknown."""
        if (found := self.affine_sensor()) is None:
            return None
        offsets = 0 if found.offset is None else len(found.offset)
        return matrix_cost(found.matrix) + SensorCost(additions=offsets, stored_bytes=4 * offsets)

    def decoder_size(self) -> int:
        """How many learned numbers `decode` really uses: parameters, or buffers if it has no parameters.

        The sensing matrix does not count. Ask a fresh object, since a decoder may keep what it has worked out.
        """
        held = dict(self.named_parameters()) or self.state_dict()
        with trying_out(self):
            sent = sense_fixed_windows(self)
            fixed = None if self.spec.as_trained().sensing == "learned" else self.linear_map()
            sensor = [t for name, t in held.items() if name.rpartition(".")[2] == "matrix" or _is_matrix(t, fixed)]
            return numbers_used(lambda: self.decode(sent), list(held.values()), sensor)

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
            with without_tf32():
                return self.decode(self.encode(windows))
        with full_precision(self.device):
            windows = windows.to(self.device)
            return self.decode(self.encode(windows.float() if windows.dtype in HALVES else windows))

    def forward(self, windows: Tensor) -> Tensor:
        """Consecutive windows [W, N] in mV -> what the receiver makes of them."""
        return self._round_trip(windows)

    def training_step(self, windows: Tensor, batch_idx: int = 0) -> Any:
        """A method without gradients has done its work in `learn`. One empty step lets a Trainer validate and save."""
        return 0 * self._idle[0] if self._idle else torch.zeros((), requires_grad=True)

    training_step.takes_gradients = False  # type: ignore[attr-defined]

    def validation_step(self, windows: Tensor, batch_idx: int = 0, dataloader_idx: int = 0) -> Tensor:
        return self._round_trip(windows_in(windows))

    test_step = predict_step = validation_step

    def configure_optimizers(self) -> Any:
        if self.takes_gradient_steps():
            raise NotImplementedError(f"{type(self).__name__} has a training_step, so it needs configure_optimizers().")
        self._idle = (torch.zeros((), requires_grad=True, device=self.trainer.strategy.root_device),)
        return torch.optim.SGD(self._idle, lr=0.0)

    @property
    def device(self) -> torch.device:
        return super().device if self.follows_device() else torch.device("cpu")

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """torch's every `to`, `cuda` and `half` ends here, those of an enclosing module too."""
        return super()._apply(allowed_move(fn, self), recurse)

    def load_state_dict(self, state_dict: Mapping[str, Any], strict: bool = True, assign: bool = False) -> Any:
        self._has_learned = True
        take_back_from_workers(self, state_dict)
        return super().load_state_dict(state_dict, strict, assign)

    def _lock(self) -> Self:
        """Switch gradients off until a Trainer fits the module."""
        self._locked = tuple(name for name, weight in self.named_parameters() if weight.requires_grad)
        return self.requires_grad_(False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        for callback in self.trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(callback, ExactWeights):  # a callback's own hook is skipped for a file of weights alone
                checkpoint["state_dict"] = callback.unrounded(checkpoint["state_dict"])
        describe_in(checkpoint, self)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.provenance = Provenance(**asdict(self.provenance) | checkpoint.get("ecgcs", {}).get("provenance", {}))

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """Open shipped weights, a file of `ecgcs train` or one of a Trainer, in evaluation mode.

        `kwargs` replace stored options, and `spec=` the spec of a method that serves any matrix. Only tensors and
        primitives are ever read, whatever `weights_only` says.
        """
        method = open_as(cls, Method, checkpoint_path, hparams_file, strict is not False, kwargs)
        return method.to(map_location) if isinstance(map_location, str | torch.device) else method


def _is_matrix(tensor: Tensor, matrix: Tensor | None) -> bool:
    """Whether it is `matrix` or its transpose."""
    forms = () if matrix is None or isinstance(tensor, torch.nn.Parameter) else (matrix, matrix.T)
    return any(tensor.shape == form.shape and torch.allclose(tensor.to(form), form, atol=1e-5) for form in forms)
