from .catalogue import method_names
from .comparison import compare
from .compression.codec import reconstruct, reconstruct_measurements
from .compression.exporting import export
from .compression.fixed_rate import compress
from .compression.streaming import Codec, compress_stream, export_encoder
from .evaluation.outside import export_task
from .evaluation.run import evaluate
from .executor import Executor
from .grid import Grid
from .method_checks import check_method
from .quick_checks import ContractError
from .store import load_method
from .training.run import train
from .training.search import tune

__all__ = [
    "Codec",
    "ContractError",
    "Executor",
    "Grid",
    "check_method",
    "compare",
    "compress",
    "compress_stream",
    "evaluate",
    "export",
    "export_encoder",
    "export_task",
    "load_method",
    "method_names",
    "reconstruct",
    "reconstruct_measurements",
    "train",
    "tune",
]
