"""`da.trf` for responses, kernels and scores."""

from collections.abc import Sequence

import xarray as xr

from xtimescale import trf
from xtimescale._core.arrays import ArrayLike
from xtimescale.accessors.forwarding import documented_by
from xtimescale.accessors.trf_kernels import KernelMethods
from xtimescale.trf.boosting.models import Error
from xtimescale.trf.glm.models import Family, Merit
from xtimescale.trf.lag_by_lag import Direction
from xtimescale.trf.lagging.folds import Split
from xtimescale.trf.lagging.lags import FeatureLags, LagsOption
from xtimescale.trf.lagging.pairing import Stimulus
from xtimescale.trf.ridge.forms import Components, Solver
from xtimescale.trf.ridge.models import Edges, PenaltyName, Select
from xtimescale.trf.ridge.penalties import AlphaOption


class TRFArrayAccessor(KernelMethods):
    """Fitting responses, and measuring and drawing kernels."""

    _data: xr.DataArray

    @documented_by(trf.ridge)
    def ridge(
        self,
        stimulus: Stimulus,
        lags: LagsOption | FeatureLags = (-0.1, 0.4),
        *,
        alpha: AlphaOption = None,
        folds: int | str | None = None,
        split: Split | None = None,
        nested: bool = True,
        share_alpha: str | Sequence[str] | None = None,
        select: Select = "r",
        banded: bool = False,
        penalty: PenaltyName = "ridge",
        average_models: bool = False,
        edges: Edges = "zero",
        keep_predictions: bool = False,
        basis: float = 0.0,
        components: Components = None,
        solver: Solver = "auto",
    ) -> xr.Dataset:
        """See `xtimescale.trf.ridge`."""
        return trf.ridge(
            self._data,
            stimulus,
            lags,
            alpha=alpha,
            folds=folds,
            split=split,
            nested=nested,
            share_alpha=share_alpha,
            select=select,
            banded=banded,
            penalty=penalty,
            average_models=average_models,
            edges=edges,
            keep_predictions=keep_predictions,
            basis=basis,
            components=components,
            solver=solver,
        )

    @documented_by(trf.decoder)
    def decoder(
        self,
        stimulus: xr.DataArray,
        lags: tuple[float, float] = (0, 0.25),
        *,
        dim: str = "electrode",
        alpha: AlphaOption = None,
        folds: int | str | None = None,
        split: Split | None = None,
        nested: bool = True,
        share_alpha: str | Sequence[str] | None = None,
        select: Select = "r",
        banded: bool = False,
        penalty: PenaltyName = "ridge",
        average_models: bool = False,
        edges: Edges = "zero",
        keep_predictions: bool = False,
        basis: float = 0.0,
        components: Components = None,
        solver: Solver = "auto",
    ) -> xr.Dataset:
        """See `xtimescale.trf.decoder`."""
        return trf.decoder(
            self._data,
            stimulus,
            lags,
            dim=dim,
            alpha=alpha,
            folds=folds,
            split=split,
            nested=nested,
            share_alpha=share_alpha,
            select=select,
            banded=banded,
            penalty=penalty,
            average_models=average_models,
            edges=edges,
            keep_predictions=keep_predictions,
            basis=basis,
            components=components,
            solver=solver,
        )

    @documented_by(trf.boost)
    def boost(
        self,
        stimulus: xr.DataArray,
        lags: FeatureLags = (0, 0.99),
        *,
        error: Error = "l1",
        delta: float = 0.005,
        min_delta: float | None = None,
        folds: int | str = 10,
        test: bool = False,
        basis: float = 0.0,
        selective_stopping: int = 0,
        keep_predictions: bool = False,
    ) -> xr.Dataset:
        """See `xtimescale.trf.boost`."""
        return trf.boost(
            self._data,
            stimulus,
            lags,
            error=error,
            delta=delta,
            min_delta=min_delta,
            folds=folds,
            test=test,
            basis=basis,
            selective_stopping=selective_stopping,
            keep_predictions=keep_predictions,
        )

    @documented_by(trf.glm)
    def glm(
        self,
        stimulus: Stimulus,
        lags: FeatureLags = (0, 0.15),
        *,
        family: Family = "poisson",
        alpha: AlphaOption = None,
        folds: int | str | None = None,
        split: Split | None = None,
        nested: bool = True,
        share_alpha: str | Sequence[str] | None = None,
        select: Merit = "likelihood",
        banded: bool = False,
        penalty: PenaltyName = "ridge",
        edges: Edges = "zero",
        keep_predictions: bool = False,
    ) -> xr.Dataset:
        """See `xtimescale.trf.glm`."""
        return trf.glm(
            self._data,
            stimulus,
            lags,
            family=family,
            alpha=alpha,
            folds=folds,
            split=split,
            nested=nested,
            share_alpha=share_alpha,
            select=select,
            banded=banded,
            penalty=penalty,
            edges=edges,
            keep_predictions=keep_predictions,
        )

    @documented_by(trf.attention)
    def attention(
        self,
        attended: xr.DataArray,
        ignored: xr.DataArray,
        windows: ArrayLike = (5, 10, 30),
        *,
        step: float = 1.0,
        lags: tuple[float, float] = (0, 0.25),
        dim: str = "electrode",
        alpha: ArrayLike | None = None,
        folds: int | str | None = None,
        n_null: int = 100,
        seed: int | None = 0,
    ) -> xr.Dataset:
        """See `xtimescale.trf.attention`."""
        return trf.attention(
            self._data,
            attended,
            ignored,
            windows,
            step=step,
            lags=lags,
            dim=dim,
            alpha=alpha,
            folds=folds,
            n_null=n_null,
            seed=seed,
        )

    @documented_by(trf.single_lags)
    def single_lags(
        self,
        stimulus: xr.DataArray,
        lags: tuple[float, float] = (-0.1, 0.4),
        *,
        direction: Direction = "forward",
        dim: str = "electrode",
        alpha: float | Sequence[float] | None = None,
        folds: int | str | None = None,
        split: Split | None = None,
    ) -> xr.Dataset:
        """See `xtimescale.trf.single_lags`."""
        return trf.single_lags(
            self._data,
            stimulus,
            lags,
            direction=direction,
            dim=dim,
            alpha=alpha,
            folds=folds,
            split=split,
        )

    @documented_by(trf.noise_corrected)
    def noise_corrected(self, prediction: xr.DataArray) -> xr.Dataset:
        """See `xtimescale.trf.noise_corrected`."""
        return trf.noise_corrected(self._data, prediction)

    @documented_by(trf.unique_variance)
    def unique_variance(self, *, combined: str = "combined") -> xr.DataArray:
        """See `xtimescale.trf.unique_variance`."""
        return trf.unique_variance(self._data, combined=combined)

    @documented_by(trf.logistic_fit)
    def logistic_fit(self, width: xr.DataArray, *, dim: str = "electrode") -> xr.Dataset:
        """See `xtimescale.trf.logistic_fit`."""
        return trf.logistic_fit(self._data, width, dim=dim)

    @documented_by(trf.width_groups)
    def width_groups(self, *, n_groups: int = 3, dim: str = "electrode") -> xr.DataArray:
        """See `xtimescale.trf.width_groups`."""
        return trf.width_groups(self._data, n_groups=n_groups, dim=dim)

    @documented_by(trf.principal_components)
    def principal_components(
        self,
        *,
        groups: str | xr.DataArray | None = None,
        window: tuple[float, float] | None = (0.25, 4.0),
        n_components: int = 2,
        dim: str = "electrode",
    ) -> xr.Dataset:
        """See `xtimescale.trf.principal_components`."""
        return trf.principal_components(
            self._data, groups=groups, window=window, n_components=n_components, dim=dim
        )

    @documented_by(trf.discriminant_components)
    def discriminant_components(
        self,
        categories: str | xr.DataArray,
        *,
        groups: str | xr.DataArray | None = None,
        window: tuple[float, float] | None = (0.25, 4.0),
        n_components: int = 2,
        n_principal: int = 5,
        seed: int | None = 0,
        dim: str = "electrode",
    ) -> xr.Dataset:
        """See `xtimescale.trf.discriminant_components`."""
        return trf.discriminant_components(
            self._data,
            categories,
            groups=groups,
            window=window,
            n_components=n_components,
            n_principal=n_principal,
            seed=seed,
            dim=dim,
        )
