import pytest

from rdfit.engine import compiled


@pytest.fixture(autouse=True)
def _unoptimised(request, monkeypatch):
    """These tests compile hundreds of tiny models. Only the many starts of a mixture repay optimised code."""
    if not any(word in request.node.name for word in ("classes", "-all", "recovers")):
        options = compiled.OPTIONS[compiled.LEAST] | {"xla_backend_optimization_level": 0}
        monkeypatch.setattr(compiled, "OPTIONS", dict.fromkeys(compiled.OPTIONS, options))
