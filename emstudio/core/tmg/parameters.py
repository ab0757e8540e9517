"""The parameters of a transformed mixture, and where it places each frame."""

from dataclasses import dataclass, replace

import numpy as np

from emstudio.core.em import freeze
from emstudio.core.tmg.grid import ShiftGrid
from emstudio.core.tmg.whitening import Whitening


@dataclass(frozen=True, eq=False)
class Parameters:
    """A transformed mixture of Gaussians (section 3.2), with all shifts equally likely."""

    grid: ShiftGrid
    weights: np.ndarray  # π, (C,); 0 marks an empty class
    latent_means: np.ndarray  # μ, (C, LH, LW)
    latent_pre_variances: np.ndarray  # the diagonal of Φ, (C, LH, LW)
    post_variance: float  # ψ
    pooled: bool = False  # whether one variance stands for all pixels and classes
    complexity: float = 0.0  # what the filtered images cost in evidence, in nats
    whitening: Whitening | None = None  # the filter that frames pass before these describe them
    #: If set, the model of the filtered frames, which places them; these then summarise the frames
    #: as so placed. It stays in standard units.
    matcher: "Parameters | None" = None
    #: Standard units are (x - origin) / scale.
    origin: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def means(self) -> np.ndarray:
        """μ as an unshifted frame shows it, (C, H, W)."""
        return self.grid.crop(self.latent_means)

    @property
    def pre_variances(self) -> np.ndarray:
        """Φ as an unshifted frame shows it, (C, H, W)."""
        return self.grid.crop(self.latent_pre_variances)

    @property
    def placing(self) -> "Parameters":
        """The model that gives the frames' posteriors, in standard units."""
        return self.matcher or self.in_units(0.0, 1.0)

    def in_units(self, origin: float, scale: float) -> "Parameters":
        """The same model for data `origin + scale * u`, where u is in standard units."""
        factor = scale / self.scale
        return replace(
            self,
            latent_means=(self.latent_means - self.origin) * factor + origin,
            latent_pre_variances=self.latent_pre_variances * factor**2,
            post_variance=self.post_variance * factor**2,
            origin=origin,
            scale=scale,
        )

    def select(self, classes: np.ndarray) -> "Parameters":
        """The given classes, in the given order."""
        return replace(
            self,
            weights=self.weights[classes] / (self.weights[classes].sum() or 1),
            latent_means=self.latent_means[classes],
            latent_pre_variances=self.latent_pre_variances[classes],
        )

    def padded(self, n_classes: int) -> "Parameters":
        """With empty classes added to make up `n_classes`."""
        extra = [(0, n_classes - len(self.weights)), (0, 0), (0, 0)]
        return replace(
            self,
            weights=np.pad(self.weights, extra[0]),
            latent_means=np.pad(self.latent_means, extra, constant_values=self.origin),
            latent_pre_variances=np.pad(self.latent_pre_variances, extra, mode="edge"),
        )


@dataclass(frozen=True, eq=False)
class Placements:
    """A summary of each frame's posterior P(T, c | x) (section 3.2.1)."""

    responsibilities: np.ndarray  # P(c | x), (J, C)
    labels: np.ndarray  # the most probable class, (J,)
    shifts: np.ndarray  # the most probable (dy, dx) in that class, down and right, (J, 2)
    shift_probabilities: np.ndarray  # P(that shift | that class, x), (J,)
    log_likelihoods: np.ndarray  # log p(x), (J,)

    def __post_init__(self) -> None:
        freeze(self)

    @property
    def class_sizes(self) -> np.ndarray:
        """How many frames have each label, (C,)."""
        return np.bincount(self.labels, minlength=self.responsibilities.shape[1])
