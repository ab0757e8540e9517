"""A fitted model, or its transformations, applied to another stack."""

from pathlib import Path

from emstudio.base.lazy import lazily
from emstudio.core.parallel import Workers
from emstudio.data.datasets import Dataset, Stack
from emstudio.data.errors import DataError
from emstudio.data.preparation import Preparation, prepared, source_of
from emstudio.study.atomic import replacing_all
from emstudio.study.export import make_folder
from emstudio.study.run import Run
from emstudio.study.tmg.outputs import items_of
from emstudio.study.writers import write_stack, write_table


def applied_names(other: str) -> list[str]:
    return [f"{Path(other).stem}-{ending}" for ending in ("aligned.tif", "items.csv")]


def apply_run(
    run: Run, other: Dataset, same_poses: bool, folder: Path, names: list[str], workers: Workers
) -> str:
    """Write the other stack aligned: as the run's frames were, or each by its own best pose.

    It is first cropped and binned as the run's stack was.
    """
    from emstudio.core.tmg.inference import Inference
    from emstudio.core.tmg.moving import moved_back

    step = run.history.last
    assert isinstance(run.dataset, Stack)
    assert step is not None
    (source, cuts), model, placed = source_of(run.dataset), step.parameters, step.assignments
    if not isinstance(other, Stack) or other.picture_shape != source.picture_shape:
        height, width = source.picture_shape
        raise DataError(f"{other.name} is no stack of frames {width} wide and {height} high.")
    if same_poses and len(other.values) != len(source.values):
        raise DataError(
            f"{other.name} has {len(other.values)} frames, and the fitted stack "
            f"{len(source.values)}. Apply the model instead, which places each frame anew."
        )
    other = prepared(
        other, cuts if same_poses else Preparation(cuts.crop, cuts.bin, masks=cuts.masks)
    )
    if not same_poses:
        placed = Inference(model, other.values, workers=workers).placements()
    make_folder(folder)
    images, table = names
    aligned = moved_back(lazily(other.values), placed.poses, model.grid, None)
    with replacing_all(folder, names) as drafts:
        write_stack(drafts / images, aligned, other, by_frame=True, workers=workers)
        write_table(drafts / table, items_of(other, model, placed))
    return f"Wrote {images} and {table}"
