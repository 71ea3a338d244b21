"""The base class of the models that can be edited."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

from slr_jax.data.triangles.arrays import Rows, spans
from slr_jax.data.triangles.container import Triangles
from slr_jax.engine.chains import Draws
from slr_jax.engine.run import Run
from slr_jax.models.base import SampledModel
from slr_jax.models.shared.pools import Pooling
from slr_jax.results.forecast import Forecast
from slr_kernels.editing.replaceable import Replaceable

if TYPE_CHECKING:
    from slr_jax.models.editing.edit import Edit


class EditableModel(SampledModel):
    """Its function has a `cell_effect`."""

    reported: ClassVar[tuple[str, ...]] = ()
    """What its posterior may hold besides the `replaceable` parameters. No added site may take these names."""
    pooled_alike: ClassVar[str] = "origins, developments or valuation"
    """What its `kinds` tell apart."""

    @property
    @abstractmethod
    def replaceable(self) -> Mapping[str, Replaceable]: ...

    @property
    def own_pooling(self) -> Pooling | None:
        """Its option `pool`, if it has one."""
        return None

    @property
    def keeps_trend(self) -> bool:
        """Whether its own parameters keep an effect's level and steady trends, which its priors would otherwise set."""
        return False

    @abstractmethod
    def edited(self, triangles: Triangles, run: Run, edit: "Edit") -> tuple[Forecast, Draws]:
        """As `forecast`, for triangles of one kind. The draws hold the added sites."""

    def own_pools(self, triangles: Triangles) -> dict[str, Rows]:
        """Those that its `own_pooling` forms. An edit's sites are then shared in the same ones."""
        return {}

    def kinds(self, triangles: Triangles) -> Sequence[Hashable]:
        """Only triangles of one kind can share an edit's sites, since one program must sample them all."""
        return [
            extent.tobytes() + future.tobytes()
            for extent, future in zip(spans(triangles), triangles.future, strict=True)
        ]
