"""`TransformedMixture`, the public face of this package."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from emstudio.core.em import Step
from emstudio.core.estimator import EMEstimator, check_choice, check_count
from emstudio.core.parallel import Workers
from emstudio.core.tmg.frames import check_frames, prepare
from emstudio.core.tmg.grid import Pair, ShiftGrid
from emstudio.core.tmg.inference import Inference, move_back
from emstudio.core.tmg.parameters import Parameters, Placements
from emstudio.core.tmg.problem import Alignment, ExactAlignment
from emstudio.core.tmg.review import review

PRECISIONS: dict[str, type[np.floating]] = {"single": np.float32, "double": np.float64}


class TransformedMixture(EMEstimator):
    """Cluster images and align them at once: a mixture of Gaussians, shifted by unknown amounts.

    Frames have the shape (J, H, W). Pixels that are NaN or infinite are left out.

    Parameters
    ----------
    n_components : int
        The number of classes, C.
    max_shift : int, (int, int) or None
        The largest shift in pixels, as one number or (dy, dx). None is a quarter of the frame, or
        every shift with "wrap".
    boundary : "window" or "wrap"
        A frame is a window into a larger image, or wraps round as in the paper.
    post_noise : "scalar" or "none"
        One variance ψ after the shift, or none.
    regularize : bool
        Filter the means, and pool the variances until the frames support a map. False is the
        paper's exact EM.
    whiten : bool
        Let the default fit filter out smooth clutter, shading and flicker for placing the frames,
        where the residuals show some.
    init : "auto" or "random"
        Start from the straight average and grow the classes one by one, or as the paper does.
    n_init : int
        The number of starts; the one that ends highest is kept.
    max_iter : int
    tol : float
        Stop once the log-likelihood of a frame changes by less than this, on average.
    precision : "single" or "double"
        Of the FFTs. Sums are always kept in double precision.
    n_jobs : int or None
        Threads; None or -1 is one for each core. The result does not depend on it.
    random_state : int, generator or None

    Attributes
    ----------
    means_, pre_variances_ : (C, H, W)
        μ and Φ, centred on each class's typical frame, in the data's units.
    post_variance_ : float
        ψ. Only Φ + ψ is identified; by default ψ is the floor that all pixels share.
    weights_ : (C,)
        Largest class first. An empty class has 0.
    labels_ : (J,)
    shifts_ : (J, 2)
        dy, dx by which a frame's content lies down and right of its class mean.
    whitened_ : bool
        Whether the frames were placed through the whitening filter.
    objective_ : float
        The mean log-likelihood of a frame.
    n_iter_, converged_, stop_reason_
    step_ : Step
        The last step; `iterate(frames, resume=model.step_)` goes on from it.
    """

    def __init__(
        self,
        n_components: int = 1,
        max_shift: int | tuple[int, int] | None = None,
        boundary: str = "window",
        post_noise: str = "scalar",
        *,
        regularize: bool = True,
        whiten: bool = True,
        init: str = "auto",
        n_init: int = 1,
        max_iter: int = 100,
        tol: float = 0.01,
        precision: str = "single",
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.max_shift = max_shift
        self.boundary = boundary
        self.post_noise = post_noise
        self.regularize = regularize
        self.whiten = whiten
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.precision = precision
        self.n_jobs = n_jobs
        self.random_state = random_state

    def predict(self, frames: Any) -> np.ndarray:
        """The most probable class of each frame, (J,)."""
        return self._infer(frames).placements().labels.copy()

    def predict_proba(self, frames: Any) -> np.ndarray:
        """P(c | x), (J, C)."""
        return self._infer(frames).placements().responsibilities.copy()

    def predict_shifts(self, frames: Any) -> np.ndarray:
        """The most probable (dy, dx) of each frame in its most probable class, (J, 2)."""
        return self._infer(frames).placements().shifts.astype(float)

    def score_samples(self, frames: Any) -> np.ndarray:
        """log p(x) of each frame, (J,); NaN for a blank frame among others."""
        return self._infer(frames).placements().log_likelihoods.copy()

    def score(self, frames: Any, y: object = None) -> float:
        """The mean of log p(x)."""
        return float(np.nanmean(self.score_samples(frames)))

    def align(self, frames: Any, *, fill: float | None = None) -> np.ndarray:
        """The frames moved back onto their class means, noise kept.

        The edge that a frame vacates takes `fill` (NaN, for one), or else that frame's mean value.
        """
        shifts = self._infer(frames).placements().shifts
        return move_back(check_frames(frames), shifts, self.step_.parameters.grid.wrap, fill)

    def transform(self, frames: Any) -> np.ndarray:
        """E[z | x]: each frame moved back, without the noise that came after the shift.

        That noise includes any flicker. While the variances are pooled it is all the noise there
        is, and the result is the class mean.
        """
        return self._infer(frames).latent_images()

    def denoise(self, frames: Any) -> np.ndarray:
        """E[Tz | x]: each frame where it is, without the noise that came after the shift."""
        return self._infer(frames).denoised()

    def _infer(self, frames: Any) -> Inference:
        check_is_fitted(self)
        dtype = PRECISIONS[self.precision]
        return Inference(self.step_.parameters, check_frames(frames), dtype, self._workers())

    def _check_settings(self) -> None:
        super()._check_settings()
        check_count("n_components", self.n_components)
        check_choice("boundary", self.boundary, ("window", "wrap"))
        check_choice("post_noise", self.post_noise, ("scalar", "none"))
        check_choice("regularize", self.regularize, (True, False))
        check_choice("whiten", self.whiten, (True, False))
        check_choice("init", self.init, ("auto", "random"))
        check_choice("precision", self.precision, tuple(PRECISIONS))

    def _limit(self) -> Pair | None:
        if self.max_shift is None:
            return None
        limit = np.asarray(self.max_shift)
        numeric = limit.shape in ((), (2,)) and limit.dtype.kind in "iuf"
        if not numeric or not (np.isfinite(limit) & (limit >= 0)).all():
            raise ValueError(
                "max_shift must be a number of pixels, at least 0, or two of them (dy, dx), "
                f"not {self.max_shift!r}."
            )
        dy, dx = np.broadcast_to(np.ceil(limit), 2)
        return int(dy), int(dx)

    def _problem(self, X: Any, workers: Workers) -> Alignment:
        frames, n_classes = check_frames(X), int(self.n_components)
        if n_classes > len(frames):
            raise ValueError(
                f"{n_classes} classes need at least {n_classes} frames, but there are only "
                f"{len(frames)}. Ask for fewer classes."
            )
        grid = ShiftGrid.of(frames.shape[1:], self._limit(), self.boundary == "wrap")
        prepared = prepare(frames, grid, n_classes, PRECISIONS[self.precision], workers).cached()
        return (Alignment if self.regularize else ExactAlignment)(
            prepared, n_classes, self.post_noise == "scalar", self.whiten, self.init == "random"
        )

    def _adopt(self, step: Step[Parameters, Placements]) -> None:
        self.means_ = step.parameters.means.copy()
        self.pre_variances_ = step.parameters.pre_variances.copy()
        self.post_variance_ = step.parameters.post_variance
        self.weights_ = step.parameters.weights.copy()
        self.shifts_ = step.assignments.shifts.astype(float)
        self.whitened_ = step.parameters.matcher is not None

    def _review(self, step: Step[Parameters, Placements], problem: Alignment) -> list[str]:
        found = review(step.parameters, step.assignments, problem.frames.contrasts)
        return super()._review(step, problem) + found
