"""Failures that are told to the user as they are, without a traceback."""


class FractioError(Exception):
    """The message names the cause and the fix, and holds no patient name and no secret."""


class InputError(FractioError):
    """The config, a file or an argument is wrong."""


class ServerError(FractioError):
    """The FHIR server or the run store could not be read or written."""


class BusyError(FractioError):
    """Another run is writing to this clinic."""
