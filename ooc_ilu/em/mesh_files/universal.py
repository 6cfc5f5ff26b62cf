"""I-DEAS universal files (.unv): the datasets of units (164), nodes (2411) and elements (2412)."""

from collections.abc import Iterator

from ooc_ilu.em.mesh_files.elements import Elements, Labelled
from ooc_ilu.errors import InputError
from ooc_ilu.matrix.files.origin import Origin
from ooc_ilu.matrix.files.text import read_lines

# By the element's type: its corners, and the step from one to the next among its nodes.
_FACES = (
    dict.fromkeys((41, 51, 61, 74, 81, 91), (3, 1))
    | dict.fromkeys((42, 52, 62, 72, 82, 92), (3, 2))
    | dict.fromkeys((44, 54, 64, 71, 84, 94), (4, 1))
    | dict.fromkeys((45, 55, 65, 75, 85, 95), (4, 2))
)
_LAST_BEAM = 32  # beams have one more record; meshers write them for the edges of faces


def read_universal(origin: Origin) -> Elements:
    found, unit, number = Labelled(origin.name), None, 0
    lines = read_lines(origin)

    def records() -> Iterator[list[str]]:
        """Up to the next delimiter."""
        nonlocal number
        for number, line in lines:  # noqa: B007  (an error names it)
            if (words := line.lower().replace("d", "e").split()) == ["-1"]:
                return
            if words:
                yield words
        raise EOFError

    def numbers(source: Iterator[list[str]], count: int) -> list[str]:
        words = next(source)
        while len(words) < count:
            words += next(source)
        if len(words) > count:
            raise ValueError
        return words

    try:
        while any(line.strip() == "-1" for _, line in lines):
            dataset = records()
            kind = next(dataset, [""])[0]
            for head in dataset:
                if kind == "164" and unit is None:
                    unit = 1 / float(next(dataset)[0])
                elif kind == "2411":
                    label, _, _, _ = map(int, head)
                    found.node(label, [float(word) for word in numbers(dataset, 3)])
                elif kind == "2412":
                    _, shape, _, _, _, count = map(int, head)
                    if shape <= _LAST_BEAM:
                        next(dataset)
                    nodes = [int(word) for word in numbers(dataset, min(count, 64))]
                    if shape in _FACES:
                        corners, step = _FACES[shape]
                        found.face([nodes[step * corner] for corner in range(corners)])
                        found.curved += step > 1
                    elif shape > _LAST_BEAM:
                        found.others[f"elements of type {shape}"] += 1
    except InputError:
        raise
    except EOFError:
        raise origin.damaged("its last dataset has no closing -1") from None
    except (ValueError, StopIteration, IndexError, OverflowError, ZeroDivisionError):
        raise InputError(f"{origin.name}, line {number} is not a record of dataset {kind}. Export it again.") from None
    return found.elements(unit)
