"""From a checkpoint back to a method."""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, TypeVar, cast

import torch
from lightning.pytorch.core.saving import load_hparams_from_tags_csv, load_hparams_from_yaml
from torch import Tensor

from ..errors import EcgcsError, UnsupportedError, first_line, require, unknown
from ..outputs import HALF_ROUNDING, ROUNDING, outputs_of, refuse_outdated, same_outputs
from ..precision import HALVES, full_precision, without_tf32
from ..progress import log
from ..seeding import seeded
from ..sensing import Spec
from ..user_files import changes, is_ours, watching
from .format import VERSION, Checkpoint, copied, digest, load_tensors, name_of

M = TypeVar("M", bound=Any)  # a `Method`, whose module imports this one


def option_defaults(cls: type) -> dict[str, Any]:
    """A method's options. A constructor that takes `**options` has those of its base class too."""
    defaults: dict[str, Any] = {}
    for base in (base for base in cls.__mro__ if "__init__" in vars(base)):
        parameters = list(inspect.signature(vars(base)["__init__"]).parameters.values())[1:]
        named = (p for p in parameters if p.default is not p.empty and p.name not in ("spec", *defaults))
        defaults |= {parameter.name: parameter.default for parameter in named}
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            break
    return defaults


def build(cls: type[M], spec: Spec, options: Mapping[str, Any] | None = None) -> M:
    """A fresh method. Its initial weights depend on the spec's seed alone."""
    if spec.sensing == "ternary" and "learned" not in cls.sensing_kinds:
        raise UnsupportedError("It has no learned matrix to make ternary. For a sensor that only adds, use sparse.")
    with seeded(spec.seed), without_tf32(), watching(cls):
        method = cls(spec.as_trained(), **options or {})
    if spec.sensing == "ternary":
        method._make_ternary(spec)
    return method


@without_tf32()
def revive(
    cls: type[M],
    spec: Spec,
    checkpoint: Checkpoint,
    options: Mapping[str, Any],
    lender: type | None = None,
    strict: bool = True,
) -> M:
    """A `cls` with `options` laid over the stored ones. `lender` is the checkpoint's class, if that is another."""
    if spec.sensing == "ternary" and checkpoint.spec != spec:
        method = revive(cls, spec.as_trained(), checkpoint, options, lender, strict)
        method._make_ternary(spec)
        return method
    chosen = {key: value for key, value in checkpoint.options.items() if key in option_defaults(cls)} | dict(options)
    try:
        trained: Any = build(lender or cls, checkpoint.spec, checkpoint.options if lender else chosen)
        trained.load_state_dict(checkpoint.state, strict)
        trained.provenance = replace(checkpoint.provenance)
        if not lender and checkpoint.spec == spec:
            return cast(M, trained.eval())
        method = build(cls, spec, chosen)
        method.adopt(trained)
        method._has_learned = True
    except RuntimeError as error:
        raise EcgcsError(
            f"The weights of {name_of(cls)} do not fit its options or code ({first_line(error)}). Train it again."
        ) from error
    return method.eval()


def _outputs(cls: type, checkpoint: Checkpoint) -> list[Tensor]:
    with watching(cls), full_precision(torch.device("cpu")):
        return outputs_of(revive(cls, checkpoint.spec, checkpoint, {}))


def with_outputs(cls: type, checkpoint: Checkpoint) -> Checkpoint:
    """The outputs are those of a copy that is loaded on the CPU, as they will be when they are compared."""
    try:
        outputs = _outputs(cls, checkpoint)
        if is_ours(cls) or same_outputs(_outputs(cls, checkpoint), outputs):
            return replace(checkpoint, outputs=outputs, weights=digest(checkpoint.state))
    except Exception:  # under a plain Trainer, a constructor may take objects that no checkpoint holds
        log.debug("%s could not be tried out.", checkpoint.method, exc_info=True)
    return checkpoint


def misfit(cls: type, checkpoint: Checkpoint) -> str:
    """How today's code shows that it is not the one that these weights belong to, as a clause. Empty if it does not."""
    halved = any(getattr(value, "dtype", None) in HALVES for value in checkpoint.state.values())
    if not checkpoint.outputs or not (halved or digest(checkpoint.state) == checkpoint.weights):
        return ""  # weights that a user has averaged or pruned give other outputs anyway
    if same_outputs(_outputs(cls, checkpoint), checkpoint.outputs, HALF_ROUNDING if halved else ROUNDING):
        return ""
    cause = changes(checkpoint.provenance.files, cls)
    return "its weights now give other outputs than when they were saved" + (f" ({cause})" if cause else "")


def describe_in(stored: dict[str, Any], method: Any) -> None:
    """Add to a Trainer's checkpoint what `Checkpoint.read` needs besides the weights."""
    stored["hyper_parameters"] = method.options  # Lightning's hold a base class's arguments too, which may be objects
    cls, matrix = type(method), method.linear_map()
    matrix = None if matrix is None else matrix.detach().cpu().float()
    described = Checkpoint(name_of(cls), method.spec, method.options, method.provenance, {}, matrix, method.side_count)
    if not is_ours(cls):
        described = with_outputs(cls, replace(described, state=copied(stored["state_dict"])))
    stored["ecgcs"] = {key: value for key, value in described.content().items() if key != "state"} | {
        "version": VERSION
    }


def open_as(
    cls: type[M], root: type, source: str | Path | IO[bytes], hparams_file: Any, strict: bool, given: Mapping[str, Any]
) -> M:
    """The work of `load_from_checkpoint`. The stored name only chooses among the imported subclasses of `root`."""
    stored, options = load_tensors(Path(source) if isinstance(source, str) else source), dict(given)
    spec, accepted = options.pop("spec", None), option_defaults(cls)
    for key in options:
        if key not in accepted:
            raise unknown(f"{name_of(cls)} option", key, accepted)
    if hparams_file is not None:
        read = load_hparams_from_tags_csv if str(hparams_file).endswith(".csv") else load_hparams_from_yaml
        options = {key: value for key, value in read(hparams_file).items() if key in accepted} | options
    checkpoint = Checkpoint.read(stored, source, name_of(cls), spec)
    spec, known = spec or checkpoint.spec, {name_of(other): other for other in _descendants(root)}
    require(
        checkpoint.spec in (spec, spec.as_trained()) or (cls.serves_any_matrix and spec.n == checkpoint.spec.n),
        f"{source} was trained for {checkpoint.spec}, and cannot serve {spec}. Leave spec out, or train another.",
    )
    owner, borrowed = known.get(checkpoint.method, cls), checkpoint.method in cls.borrows_from
    require(
        borrowed or issubclass(cls, owner) or issubclass(owner, cls) or checkpoint.method == name_of(cls),
        f"{source} holds {checkpoint.method}, not {name_of(cls)}. Open it with {owner.__name__}.load_from_checkpoint.",
    )
    method = revive(cls, spec, checkpoint, options, owner if borrowed and owner is not cls else None, strict)
    if strict and not is_ours(cls) and checkpoint.method == name_of(cls) and (problem := misfit(cls, checkpoint)):
        refuse_outdated(f"{source} is of other code: {problem}", "Train it again.")
    if "state_dict" in stored and spec == checkpoint.spec and not borrowed:
        method.on_load_checkpoint(stored)
    return method


def _descendants(cls: type) -> Iterator[type]:
    child: Any
    for child in cls.__subclasses__():
        yield child
        yield from _descendants(child)
