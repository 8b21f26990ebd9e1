"""Makes the .xstt format known to imageio and Pillow, neither of which reads entry points.

xstt_startup.pth runs this module in every interpreter of the environment, so it imports nothing
that Python has not loaded by then, not even `typing`. Its submodules are internal.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from importlib.abc import Loader
    from importlib.machinery import ModuleSpec
    from types import ModuleType

__all__ = ["install"]

_HOSTS = ("imageio", "PIL.Image")


def start_up() -> None:
    """What xstt_startup.start names."""
    import os

    if not os.environ.get("XSTT_NO_STARTUP_HOOK"):
        install()


def install() -> None:
    """Register with imageio and Pillow: now if they are imported, otherwise once they are."""
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)
    for host in _HOSTS:
        if sys.modules.get(host) is not None:
            _register(host)


def _register(host: str) -> None:
    try:
        from xstt_plugins.registration import REGISTER

        REGISTER[host]()
    except Exception as error:  # The program may have no use for us: its import must succeed.
        import logging

        logging.getLogger(__name__).warning("%s cannot handle .xstt files: %r", host, error)


class _RegisteringLoader:
    """Stands in for a host's loader until the host has run."""

    def __init__(self, spec: "ModuleSpec", loader: "Loader") -> None:
        self._spec = spec
        self._loader = loader

    def __getattr__(self, name: str) -> object:
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: "ModuleType") -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        _register(self._spec.name)


class _HostFinder:
    """Finds the hosts through the other finders, and leaves all other imports alone."""

    _searching = False  # Other hooks ask every finder in turn too, this one included.

    def find_spec(
        self, name: str, path: "Sequence[str] | None" = None, target: "ModuleType | None" = None
    ) -> "ModuleSpec | None":
        if name not in _HOSTS or self._searching:
            return None
        self._searching = True  # Python holds its import lock around this call.
        try:
            finders = (finder for finder in sys.meta_path if hasattr(finder, "find_spec"))
            specs = (finder.find_spec(name, path, target) for finder in finders)
            spec = next(filter(None, specs), None)
        finally:
            self._searching = False
        if spec and spec.loader and hasattr(spec.loader, "exec_module"):
            spec.loader = _RegisteringLoader(spec, spec.loader)  # type: ignore[assignment]
        return spec


_FINDER = _HostFinder()
