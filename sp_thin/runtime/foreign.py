"""Recognise the objects of other packages, which are optional or take seconds to import."""


def is_instance(value: object, package: str, *classes: str) -> bool:
    """Tell whether a value is of one of a package's classes, or of a subclass."""
    return any(
        base.__name__ in classes and base.__module__.partition(".")[0] == package
        for base in type(value).__mro__
    )
