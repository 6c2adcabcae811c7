"""The paper's three neural forecasters, through tsai (an optional extra)."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from .. import _checks as check
from .._checks import Array
from .._labels import in_order
from ..errors import SolverError, import_extra
from .regression import recent

#: The paper's architectures and their windows.
ARCHITECTURES = {"TSTPlus": 10, "InceptionTimePlus": 7, "GRUPlus": 5}


class NetworkForecaster:
    """A tsai network, trained on the CPU with the one-cycle schedule and squared error.

    Args:
        architecture: ``"TSTPlus"``, ``"InceptionTimePlus"`` or ``"GRUPlus"``.
        window: the steps it looks back; by default the paper's.
        epochs: passes over the training data.
        seed: for the initial weights and the order of batches.
        progress: whether training shows a progress bar.
    """

    def __init__(
        self,
        architecture: str,
        window: int | None = None,
        epochs: int = 20,
        seed: int = 0,
        progress: bool = True,
    ) -> None:
        check.choice("architecture", architecture, ARCHITECTURES)
        self.architecture, self.progress = architecture, progress
        self.window = check.count(
            "window", ARCHITECTURES[architecture] if window is None else window
        )
        self.epochs, self.seed = check.count("epochs", epochs), check.seed(seed)
        self._model: Any = None

    def fit(self, past: ArrayLike, future: ArrayLike) -> Self:
        inputs = recent(past, self.window)
        future = check.array("future", in_order("future", future), (len(inputs), "d"))
        check.count("the number of histories in past", len(inputs), least=2)
        self._width = inputs.shape[2]
        with _tsai() as tsai:
            from fastai.callback.core import Callback
            from fastai.torch_core import no_random

            bar = tqdm(
                total=self.epochs, desc=self.architecture, unit="epoch", disable=not self.progress
            )
            with bar, no_random(self.seed):
                learner = tsai.TSForecaster(
                    _channels_first(inputs),
                    future.astype(np.float32),
                    arch=self.architecture,
                    bs=min(64, len(inputs)),
                    device="cpu",
                    seed=self.seed,
                )
                tick = Callback(after_epoch=lambda _: bar.update())
                with learner.no_bar(), learner.no_logging():
                    learner.fit_one_cycle(self.epochs, 3e-3, cbs=[tick])
        self._model = learner.model.eval()
        return self

    def predict(self, past: ArrayLike) -> Array:
        if self._model is None:
            raise ValueError("this forecaster is not fitted; call fit first")
        import torch

        inputs = torch.from_numpy(_channels_first(recent(past, self.window, self._width)))
        with _tsai(), torch.no_grad():
            outputs = torch.cat([self._model(batch) for batch in inputs.split(512)])
        forecasts = outputs.numpy().reshape(len(inputs), -1).astype(float)
        if not np.isfinite(forecasts).all():
            raise SolverError(f"training {self.architecture} diverged; scale the series to [0, 1]")
        return forecasts


def _channels_first(inputs: Array) -> np.ndarray:
    """tsai lays a history out as (series, time)."""
    return np.ascontiguousarray(inputs.swapaxes(1, 2), dtype=np.float32)


@contextmanager
def _tsai() -> Iterator[Any]:
    """tsai's learners, without the notices that its own dependencies address to it.

    Networks this small gain little from a second thread, and slow down several times over when
    their threads wait for a busy core. So they get one.
    """
    with warnings.catch_warnings():
        for category in (DeprecationWarning, FutureWarning, ImportWarning):
            warnings.simplefilter("ignore", category)
        warnings.filterwarnings("ignore", "IProgress not found")
        learners, torch = import_extra("tsai.tslearner", "tsai"), import_extra("torch", "tsai")
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield learners
        finally:
            torch.set_num_threads(threads)
