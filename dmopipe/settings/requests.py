"""From what a caller passes, a path or a catalog entry and keywords, to a survey and settings."""

from collections.abc import Mapping
from typing import Any

from dmopipe.runtime.cluster import Resources
from dmopipe.settings.declaring import among
from dmopipe.settings.dmo import RIVALS, DmoSettings
from dmopipe.settings.keywords.imaging import Stacking
from dmopipe.settings.keywords.running import Cluster
from dmopipe.storage.urls import Location
from dmopipe.store.catalog import find_entry
from dmopipe.store.survey import Survey
from dmopipe.wording import flag


def resources_of(settings: Mapping[str, Any]) -> Resources:
    return Resources(**among(settings, Cluster))


def understand(location: Location, given: Mapping[str, Any]) -> tuple[Survey, DmoSettings]:
    """The store, and the caller's settings over those of its catalog entry. None means not given."""
    given = among(given, Stacking)
    entry = find_entry(location)
    section = entry.metadata.section("dmo") if entry else None
    overruled = {one for pair in RIVALS for one, other in (pair, pair[::-1]) if other in given} | set(given)
    if "velocity" in given:
        overruled.add("velocity_columns")  # which describe the entry's table
    inherited = {
        key: value for key, value in (section.keywords() if section else {}).items() if key not in overruled
    }
    settings = DmoSettings.checked(
        inherited | given, lambda key: section.name(key) if section and key in inherited else flag(key)
    )
    return Survey.open(location), settings
