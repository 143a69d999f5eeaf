"""`neuroadc designs`."""

from typing import Annotated

from typer import Argument, Option

from neuroadc.cli.console import print_json
from neuroadc.cli.options import DesignOptions, Ideal, Json, Settings


def command(
    design: Annotated[str | None, Argument(metavar="DESIGN", help="The one to print.")] = None,
    keys: Annotated[bool, Option("--keys", help="Print every key, with its meaning.")] = False,
    facts: Annotated[bool, Option("--facts", help="Print what the keys work out to.")] = False,
    explain: Annotated[
        bool, Option("--explain", help="Print the word formats and timing chosen, and why.")
    ] = False,
    ideal: Ideal = False,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """List the presets, or print one as a TOML file to edit."""
    import tomllib

    from neuroadc.frontends.design import frontend_of, preset_text, presets
    from neuroadc.frontends.explanation import explanation, in_words

    if design is None:
        if as_json:
            print_json({"designs": presets()})
        else:
            print("\n".join(f"{name:20}{line}" for name, line in presets().items()))
        return
    loaded = DesignOptions(design, ideal, settings).load()
    whole = loaded.to_toml()
    if explain:
        found = explanation(frontend_of(loaded))
        print_json(found) if as_json else print(in_words(found))
    elif facts and as_json:
        print_json(loaded.facts)
    elif facts:
        print("\n".join(f"{name} = {value}" for name, value in loaded.facts.items()))
    elif as_json:
        print_json(tomllib.loads(whole))
    else:
        print((None if keys or ideal or settings else preset_text(design)) or whole, end="")
