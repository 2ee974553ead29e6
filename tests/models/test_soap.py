"""SOAP beside its literal twin, which takes one tensor at a time as the released optimiser did."""

from collections import Counter
from copy import deepcopy

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from ecgcs.core import Spec
from ecgcs.models import Unrolled
from ecgcs.models.soap import Soap
from tests.lightning_api.fake_device import OnDevice, fake_device
from tests.oracles import soap_step

SHAPES = [(), (5,), (5,), (4, 3, 2), (4, 3, 2), (4, 3, 2), (1, 6), (6, 4)]


def weights():
    return [torch.randn(shape, dtype=torch.float64, requires_grad=True) for shape in SHAPES]


def steps(ours, optimiser, twins, states, count):
    for step in range(count):
        for index, (weight, twin, state) in enumerate(zip(ours, twins, states, strict=True)):
            weight.grad = None if index == 4 and step % 7 == 3 else torch.randn_like(weight)  # an idle layer
            twin.grad = weight.grad
            if twin.grad is not None:
                soap_step(twin, state, 0.01)
        if optimiser:
            optimiser.step()


def past_the_first_steps():
    """Until the moments have full rank, their eigenvectors are arbitrary, and rounding chooses among them."""
    twins, states = weights(), [{} for _ in SHAPES]
    steps(twins, None, twins, states, 30)
    return twins, states


def test_it_resumes_from_a_released_state_and_agrees_with_its_twin_to_rounding():
    twins, states = past_the_first_steps()
    ours = deepcopy(twins)
    optimiser = Soap(ours, 0.01)
    optimiser.load_state_dict(optimiser.state_dict() | {"state": dict(enumerate(deepcopy(states)))})
    steps(ours, optimiser, twins, states, 45)
    resumed = Soap(ours, 0.01)
    resumed.load_state_dict(deepcopy(optimiser.state_dict()))
    steps(ours, resumed, twins, states, 45)
    for weight, twin in zip(ours, twins, strict=True):
        assert torch.allclose(weight, twin, atol=1e-9)


def test_its_first_steps_agree_with_its_twin():
    ours = [torch.randn(6, 6, dtype=torch.float64, requires_grad=True) for _ in range(3)]
    twins = deepcopy(ours)
    steps(ours, Soap(ours, 0.01), twins, [{}, {}, {}], 20)
    assert torch.allclose(torch.stack(ours), torch.stack(twins), atol=1e-5)


class Operations(TorchDispatchMode):
    """Counts those that are no views, and how many bring a value from the device."""

    def __init__(self):
        super().__init__()
        self.names, self.waits = Counter(), 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **kwargs or {})
        self.names[function.__name__] += not function.is_view and "view" not in function.__name__
        fetched = type(result) in (torch.Tensor, float, int, bool)
        self.waits += bool(args) and isinstance(args[0], OnDevice) and fetched
        return result


@pytest.mark.parametrize(("count", "refreshes"), [(2, False), (3, True)])
def test_a_step_on_unrolled_takes_few_operations_and_waits_only_to_refresh(count, refreshes):
    method = Unrolled(Spec(24, sensing="learned"))
    with fake_device("mps") as device:
        optimiser = Soap(method.to(device).parameters(), 0.01)
        for weight in method.parameters():
            weight.grad = torch.randn(weight.shape).to(device)
        for _ in range(count):
            optimiser.step()
        with Operations() as seen:
            optimiser.step()
    if refreshes:
        assert 0 < seen.waits <= 30
    else:
        assert seen.waits == 0
        assert 50 < seen.names.total() < 300


def test_soap_beats_adam_on_an_ill_conditioned_problem(windows):
    x, losses = windows.reshape(-1, 16)[:512], []
    for kind in (Soap, torch.optim.Adam):
        weight = torch.zeros(16, 16, requires_grad=True)
        optimiser = kind([weight], 0.02)
        for _ in range(200):
            optimiser.zero_grad()
            (loss := (x @ weight.T - x).square().mean()).backward()
            optimiser.step()
        losses.append(loss.item())
    assert losses[0] < losses[1] / 3
