"""The records that a file may hold: their names, their classes and their fields.

The names and the fields are the format. Classes may move or change as long as these still build
them; a new field needs a default, and any other change a new version with a migration.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any

from emstudio.core.em import StopReason


@dataclass(frozen=True)
class Record:
    home: str  # a module below `emstudio` unless it is SciPy's, and a class in it
    fields: str
    #: From the class and the fields. By default they are the class's arguments.
    build: Callable[..., Any] | None = None
    read: Callable[[Any], tuple[Any, ...]] | None = None  # by default they are attributes

    @property
    def cls(self) -> type:
        module, name = self.home.split(":")
        package = "" if module.startswith("scipy") else "emstudio."
        return getattr(import_module(package + module), name)

    def fields_of(self, value: Any) -> dict[str, Any]:
        names = self.fields.split()
        values = self.read(value) if self.read else [getattr(value, name) for name in names]
        return dict(zip(names, values, strict=True))

    def built(self, fields: dict[str, Any]) -> Any:
        if not set(fields) <= set(self.fields.split()):
            raise ValueError(f"unknown fields in {self.home}")
        return self.build(self.cls, **fields) if self.build else self.cls(**fields)


def _as_it_was(cls: type, **fields: Any) -> Any:
    """For a class whose constructor takes the data, and not what it keeps of them."""
    made: Any = object.__new__(cls)
    vars(made).update(fields)
    return made


def _step(cls: type, stop_reason: str | None, **fields: Any) -> Any:
    return cls(**fields, stop_reason=stop_reason and StopReason(stop_reason))


def _form(cls: type) -> Any:
    from emstudio.core.mixture.forms import FORMS

    return next(form for form in FORMS.values() if type(form) is cls)


def _density(cls: type, **fields: Any) -> Any:
    density = _as_it_was(cls, **fields)
    density.lay_out()
    return density


def _arrivals(cls: type, paths: Any, outcome: Any, **fields: Any) -> Any:
    from emstudio.core.meanshift.problem import conclude

    return cls(**fields, _conclude=partial(conclude, paths), _known=[outcome] * bool(outcome))


def _layout(cls: type, form: str, **fields: Any) -> Any:
    from emstudio.data.curve_layout import Form

    return cls(Form(form), **fields)


def _sparse(cls: type, shape: Any, **fields: Any) -> Any:
    matrix = cls((fields["data"], fields["indices"], fields["indptr"]), shape)
    matrix.check_format()
    return matrix


MIXTURE, SHIFT, TMG, CURVES = (
    f"core.{name}." for name in ("mixture", "meanshift", "tmg", "curves")
)
SCHEMA = {
    "step": Record(
        "core.em:Step", "iteration objective parameters assignments note stop_reason", _step
    ),
    "sparse matrix": Record("scipy.sparse:csr_array", "data indices indptr shape", _sparse),
    # Data
    "column": Record("data.table:Column", "name cells"),
    "distance": Record("data.units:Step", "size unit"),
    "stack preparation": Record("data.preparation:Preparation", "crop bin frames left_out masks"),
    "curve layout": Record(
        "data.curve_layout:CurveLayout", "form values times ids label own_clock", _layout
    ),
    "curve treatment": Record("data.curves:Treatment", "derivative smoothing only times"),
    # k-means and the Gaussian mixtures
    "centres": Record(MIXTURE + "parameters:Centres", "means tags"),
    "sums": Record(MIXTURE + "parameters:Sums", "codes counts objective sums cells"),
    "mixture": Record(
        MIXTURE + "parameters:Mixture", "weights means whiteners form tags spreads rules"
    ),
    "moments": Record(MIXTURE + "parameters:Moments", "codes counts objective about first second"),
    "full form": Record(MIXTURE + "forms:Full", "", _form),
    "tied form": Record(MIXTURE + "forms:Tied", "", _form),
    "diagonal form": Record(MIXTURE + "forms:Diagonal", "", _form),
    "spherical form": Record(MIXTURE + "forms:Spherical", "", _form),
    "mixture rules": Record(
        MIXTURE + "rules:Rules",
        "form held symmetry shape floor narrowest unit added flat cushioned",
        _as_it_was,
    ),
    "held": Record(MIXTURE + "rules:Held", "weights means covariances"),
    "symmetry": Record(MIXTURE + "symmetry:Symmetry", "powers cycles"),
    # Mean shift
    "paths": Record(
        SHIFT + "problem:Paths",
        "density places owners moving plan starts",
        lambda cls, starts, **fields: cls(**fields, _starts=[starts]),
    ),
    "arrivals": Record(
        SHIFT + "problem:Arrivals",
        "outer inner cost paths outcome",
        _arrivals,
        lambda a: (a.outer, a.inner, a.cost, a._conclude.args[0], next(iter(a._known), None)),
    ),
    "density": Record(
        SHIFT + "density:Density",
        "centres weights profile shared scale covariances bandwidth",
        _density,
    ),
    "profile": Record(SHIFT + "profiles:Profile", "name alpha"),
    "plan": Record(SHIFT + "plan:Plan", "algorithm tol inner_tol inner_max_iter"),
    "starts": Record(SHIFT + "problem:Starts", "points weights rows"),
    "pixel starts": Record(
        SHIFT + "segmentation:Picture", "points weights rows shape rgb_range min_size min_contrast"
    ),
    "outcome": Record(SHIFT + "problem:Outcome", "modes labels"),
    "modes": Record(
        SHIFT + "modes:Modes", "density centres log_densities rates weights saddles summits"
    ),
    "summits": Record(SHIFT + "summits:Summits", "places heights rates widths slowest labels"),
    # The transformed mixture
    "image model": Record(
        TMG + "parameters:Parameters",
        "grid weights latent_means latent_pre_variances post_variance pooled complexity whitening "
        "camera pattern priors well_seen exact whole_pixels matcher channel_weights channels "
        "origin scale",
    ),
    "frame placements": Record(
        TMG + "parameters:Placements",
        "responsibilities labels shifts shift_probabilities log_likelihoods warps matches",
    ),
    "shift grid": Record(TMG + "grid:ShiftGrid", "frame_shape limit wrap warps"),
    "warps": Record(
        TMG + "warps:Warps",
        "matrix latent_shape shape table",
        read=lambda warps: (warps._matrix, warps.latent_shape, warps.shape, warps.table),
    ),
    "whitening": Record(TMG + "whitening:Whitening", "rings gains"),
    "rings": Record(TMG + "rings:Rings", "shape wrap"),
    "camera": Record(TMG + "shards:Camera", "pattern post_variance blind"),
    # Curves
    "curve model": Record(
        CURVES + "parameters:Parameters",
        "rules weights coefficients grids noise time_spreads value_spreads",
    ),
    "curve rules": Record(CURVES + "parameters:Rules", "units basis align tied limit pivot"),
    "curve units": Record(CURVES + "measurements:Units", "first span levels scales vector dates"),
    "curve basis": Record(CURVES + "basis:Basis", "degree inner reach spline skipped"),
    "curve placements": Record(
        CURVES + "parameters:Placements",
        "responsibilities labels log_likelihoods time_shifts time_scales amplitudes offsets "
        "time_shift_errors time_scale_errors amplitude_errors offset_errors",
    ),
}
_NAMES = {record.home: name for name, record in SCHEMA.items()}


def name_of(value: Any) -> str:
    module = type(value).__module__.removeprefix("emstudio.").removesuffix("._csr")
    if (name := _NAMES.get(f"{module}:{type(value).__name__}")) is None:
        raise ValueError(f"A {type(value).__name__} cannot be saved.")
    return name
