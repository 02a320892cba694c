"""The register of the margins that are estimated. Any other name stands for a known one."""

from typing import Literal

from ..sample import Sample
from .gev import GEVMargin
from .margin import Margin
from .ranked import RankMargin

Ranked = Literal["rank", "soft_rank"]
Estimated = Ranked | Literal["gev"]

ESTIMATED: dict[str, Margin] = {
    "rank": RankMargin(is_soft=False),
    "soft_rank": RankMargin(is_soft=True),
    "gev": GEVMargin(),
}
_KNOWN = Margin()


def margin_named(name: object) -> Margin:
    return ESTIMATED.get(name, _KNOWN) if isinstance(name, str) else _KNOWN


def margin_of(sample: Sample) -> Margin:
    return margin_named(sample.margins)
