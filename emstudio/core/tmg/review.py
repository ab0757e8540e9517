"""What a user should know about a finished fit, with what to try."""

import math

import numpy as np

from emstudio.core.tmg.parameters import Parameters, Placements

#: Shifts whose typical probability is below this, or hardly above chance, are guesses.
GUESS = 0.02
#: "Nearly all" of at least five frames.
NEARLY_ALL = 0.9
#: A frame with this many times the typical standard deviation outweighs 25 others.
GLARING = 5


def review(parameters: Parameters, placed: Placements, contrasts: np.ndarray) -> list[str]:
    """Warnings for the user. `contrasts` are the frames', relative to a typical one's."""
    flat = contrasts == 0
    if flat.all():
        return ["Every frame is flat, so there is nothing to align. All shifts are zero."]
    grid, shifts, messages = parameters.grid, placed.shifts[~flat], []
    if flat.any():
        messages.append(
            f"Blank or without finite values, so left out and not moved: {_frames(flat)}."
        )
    if (contrasts > GLARING).any():
        messages.append(
            "Far more contrast than the rest, which can spoil the whole fit: "
            f"{_frames(contrasts > GLARING)}. Remove or rescale what does not belong."
        )
    empty = len(parameters.weights) - len(np.unique(placed.labels[~flat]))
    if empty:
        messages.append(
            f"{empty} of the {len(parameters.weights)} classes ended up with no frames. "
            "Ask for fewer classes."
        )

    limited = np.greater(grid.limit, 0) & ~np.array(grid.periodic)
    at_limit = ((np.abs(placed.shifts) == grid.limit) & limited).any(axis=1)
    chance = 1 / math.prod(grid.shape)
    if chance < 1 and np.median(placed.shift_probabilities[~flat]) < max(GUESS, 1.5 * chance):
        return [
            *messages,
            "The shifts are mostly guesses: the frames share too little detail. "
            "Try a smaller largest shift, or more frames.",
        ]
    if at_limit.any():
        messages.append(
            f"At the limit of the search ({grid.limit[0]} px down, {grid.limit[1]} across): "
            f"{_frames(at_limit)}. If the drift goes further, other frames may be misplaced too. "
            "Raise the largest shift (max_shift)."
        )
    if any(grid.limit) and len(shifts) >= 5 and (~shifts.any(axis=1)).mean() >= NEARLY_ALL:
        messages.append(
            "Nearly all shifts are zero. If the scene does move, a pattern fixed to the camera is "
            "holding the frames in place: crop it out, or subtract a dark frame."
        )
    return messages


def _frames(marked: np.ndarray, most: int = 6) -> str:
    numbers = np.flatnonzero(marked)
    listed = ", ".join(map(str, numbers[:most]))
    if len(numbers) > most:
        listed += f" and {len(numbers) - most} more"
    return f"frames {listed}" if len(numbers) > 1 else f"frame {listed}"
