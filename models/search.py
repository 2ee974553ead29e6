"""Finding the stretches of a signal that are nearest to others, by their features."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..core.numerics.kernels import call, load_kernel, suits_kernel

KERNEL = load_kernel("search_kernel", __package__)
_CACHED = 2**17  # scores at a time


def nearest(queries: Tensor, tried: Tensor, barred: Tensor, group: int, count: int) -> tuple[Tensor, Tensor]:
    """For `queries` [Q, F], the places [Q, count] of the nearest of `tried` [T, F], the nearest first, and a mask
    of those that could not be filled. Each run of `group` candidates gives one at most. No place lies between the start
    and the stop that `barred` [Q, 2] holds for the query.
    """
    (total, width), asked = tried.shape, len(queries)
    count = min(count, -(-total // group))
    if KERNEL and suits_kernel(queries, tried) and tried.stride(1) == 1 and not (width % 4 or group % 4):
        scores, places = torch.empty(asked, count, dtype=tried.dtype), torch.empty(asked, count, dtype=torch.int32)
        pointers = [queries.contiguous(), tried, barred.int().contiguous(), scores, places]
        call(KERNEL.search, pointers, [asked, total, tried.stride(0), width, group, count])
        return places.long(), scores.isinf()
    # With −‖f‖²/2 as one more coordinate, the largest inner product is the nearest stretch.
    tried = pad(torch.cat([tried, -tried.square().sum(1, keepdim=True) / 2], 1), (0, 0, 0, -total % group))
    tried[total:, -1] = -torch.inf
    start, stop = barred.clamp(0, total).T[..., None]
    own = torch.minimum(start + torch.arange(int((stop - start).max()), device=tried.device), stop - 1)
    found, size, groups = [], max(16, _CACHED // len(tried)), len(tried) // group
    for part, bars in zip(pad(queries, (0, 1), value=1.0).split(size), own.split(size), strict=True):
        scores = (part @ tried.T).scatter_(1, bars, -torch.inf).view(-1, group)
        best, chosen = scores.amax(1).view(-1, groups).topk(count)
        rows = chosen + groups * torch.arange(len(chosen), device=tried.device)[:, None]
        within = scores.index_select(0, rows.flatten()).max(1).indices.view_as(chosen)
        found.append((chosen * group + within, best.isinf()))
    return torch.cat([places for places, _ in found]), torch.cat([missing for _, missing in found])
