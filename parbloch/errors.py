"""The errors that users see as one message, without a traceback."""


class InputError(ValueError):
    """A case, a file or an argument is at fault. On the command line, the exit status is 2.

    The message names the cause and how to fix it.

    Examples
    --------
    >>> import parbloch
    >>> try:
    ...     parbloch.load_case("missing.yaml")
    ... except parbloch.InputError as error:
    ...     print("missing.yaml does not exist" in str(error))
    True
    """


class RunError(RuntimeError):
    """A run failed for a known reason, such as a full disk. The exit status is 1.

    Examples
    --------
    >>> import pathlib, parbloch
    >>> pathlib.Path("a_file").touch()
    >>> case = {
    ...     "cell": {"size": ["1 m"], "grid": [8]},
    ...     "microstructure": {"type": "homogeneous", "material": "epoxy"},
    ...     "wavevectors": {"list": ["X"]},
    ...     "bands": 2,
    ... }
    >>> try:
    ...     parbloch.solve(case, directory="a_file/results")
    ... except parbloch.RunError as error:
    ...     print(error)
    Cannot write to the output directory a_file/results: Not a directory.
    """
