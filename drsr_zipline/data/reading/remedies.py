"""The advice in a refusal. It names both the flag and the keyword, since the commands share the reader."""


def flag(keyword: str, *values: str) -> str:
    """Return an option with the values to choose from, as in "--layout wide (in Python, layout='wide')".

    An option with no values is a switch.
    """
    name = "--" + keyword.replace("_", "-")
    if not values:
        return f"{name} (in Python, {keyword}=True)"
    flags = " or ".join(f"{name} {value}" for value in values)
    arguments = " or ".join(map(repr, values))
    return f"{flags} (in Python, {keyword}={arguments})"


def column_flag(field: str) -> str:
    """Return the option that names the header of a field's column."""
    return f"--column {field}=HEADER (in Python, columns={{'{field}': 'HEADER'}})"
