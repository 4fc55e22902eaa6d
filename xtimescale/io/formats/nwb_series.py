"""Finding a series or another object in an NWB file, or in the files that it links to."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from xtimescale._core.errors import InputError, listing


def chosen_series(pynwb: Any, opened: Any, wanted: str | None, file: Path) -> tuple[str, Any]:
    """Return the path in the file of the wanted series or the only ElectricalSeries, and itself."""
    found = of_type(opened, pynwb.TimeSeries)
    if wanted is None:
        places = [
            place
            for place, item in found.items()
            if isinstance(item, pynwb.ecephys.ElectricalSeries)
            and not isinstance(item, pynwb.ecephys.SpikeEventSeries)
        ]
        problem = f"has {len(places) or 'no'} ElectricalSeries"
    else:
        places = places_named(found, wanted)
        problem = f"has {len(places) or 'no'} series named {wanted!r}"
    if len(places) <= 1 and (broken := _broken_links(file, *places)):
        lack = "" if places else f"{problem}, and "
        raise InputError(
            f"{file.name} {lack}keeps {listing(broken)} in {listing(set(broken.values()))}, which "
            "is missing or lacks it. Put it at that path, counted from the NWB file's folder."
        )
    if len(places) != 1:
        choices = listing(sorted(places or found), 30)
        raise InputError(f"{file.name} {problem}. Choose one with series=, from: {choices}.")
    return places[0], found[places[0]]


def of_type(opened: Any, kind: type) -> dict[str, Any]:
    """Return all objects of a class by their paths in an open file."""
    opened.read()
    return {
        place: item
        for place, builder in _typed_groups(opened.read_builder(), "", ())
        if isinstance(item := opened.manager.construct(builder), kind)
    }


def places_named(places: Iterable[str], wanted: str) -> list[str]:
    """Return the paths that end in a name, or in the last parts of a path."""
    ending = "/" + str(wanted).strip("/")
    return [place for place in places if f"/{place}".endswith(ending)]


def _typed_groups(group: Any, path: str, above: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    """Walk the groups by their paths in this file. A linked one knows only its path elsewhere."""
    linked = {
        name: link.builder
        for name, link in group.links.items()
        # A link within a file leads to a group that the walk reaches anyway.
        if hasattr(link.builder, "groups") and link.builder.source != group.source
    }
    for name, child in {**group.groups, **linked}.items():
        if id(child) not in above:
            if "neurodata_type" in child.attributes:
                yield path + name, child
            yield from _typed_groups(child, f"{path}{name}/", (*above, id(child)))


def _broken_links(file: Path, group: str = "/") -> dict[str, str]:
    """Map each link in a group that leads to nothing in another file to that file's name."""
    import h5py

    broken = {}
    with h5py.File(file, "r") as opened:

        def visit(place: str, link: Any) -> None:
            if isinstance(link, h5py.ExternalLink) and opened[group].get(place) is None:
                broken[f"{group}/{place}".lstrip("/")] = link.filename

        opened[group].visititems_links(visit)
    return broken
