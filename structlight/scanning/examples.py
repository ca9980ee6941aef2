"""The pipeline files that come with structlight."""

from pathlib import Path

from structlight._runtime.files import suggest
from structlight.errors import InputError

# A wheel holds a copy of the repository's folder.
_FOLDERS = (Path(__file__).with_name("pipelines"), Path(__file__).parents[2] / "pipelines")


def examples() -> dict[str, Path]:
    folder = next(filter(Path.is_dir, _FOLDERS), _FOLDERS[0])
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def example(name: str) -> Path:
    known, key = examples(), name.strip().lower().removesuffix(".toml")
    if key not in known:
        raise InputError(f"There is no example '{name}'. {suggest(key, list(known))}")
    return known[key]
