"""The example scenarios that come with netsim."""

from pathlib import Path

DEFAULT_EXAMPLE = "helsinki"
SCENARIO_FILE = "scenario.toml"


def shipped_examples() -> dict[str, Path]:
    """Each example's scenario file, by its name."""
    package = Path(__file__).parents[1]
    # A wheel carries the examples inside the package; a checkout keeps them beside it.
    root = package / "shipped" if (package / "shipped").is_dir() else package.parent
    return {file.parent.name: file for file in sorted(root.glob(f"scenarios/*/{SCENARIO_FILE}"))}
